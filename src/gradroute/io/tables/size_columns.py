"""Finding the columns of a table of sizes, with a header or without one."""

import re
from dataclasses import replace

from gradroute._util.errors import InputError, quote
from gradroute.attributes.headings import Column
from gradroute.io.tables import header
from gradroute.io.tables.cells import HEAD_LINES, Layout, Row, is_summary, looks_numeric

_HEADERS = [("low", "high", "weight"), ("size", "cdf"), ("size", "weight"), ("size",)]
# Numbers with at most a short unit each, which a title such as "2026 survey" is not.
_DATA = re.compile(
    r"""[\s,;|"']*+[-+]?[.,]?\d(?:[-+\d\s.,;|"'%]|[eE](?=[-+\d])"""
    r"""|(?:[kmgt]i?)?(?:bits?|bytes?|b)?(?<=[a-z])\b|packets?\b)*+(?![^\W\d])""",
    re.IGNORECASE,
)


def size_layout(lines: list[str]) -> tuple[Layout, str]:
    """Find the columns of a table of packet or flow sizes.

    Returns the layout, and the text of the mean size if the file gives it on a line of its own.
    With no header, the first numeric column is taken as the sizes, and the last as their weights.
    """
    head = lines[:HEAD_LINES]
    numbered = [at for at, line in enumerate(head) if _is_data(line)]
    first, mean = numbered[0] if numbered else len(head), ""
    widths = [len(_cells(head[at])) for at in numbered]
    if len(widths) > 2 and widths[0] == 1 < min(widths[1:]):  # Homa's files begin with the mean
        first, mean = numbered[1], head[first].strip()
    delimiter = _delimiter(head[first] if numbered else "")
    row = _cells(head[first]) if numbered else []
    if layout := _headed(head, delimiter, row, first):
        return layout, ""
    above = head[: numbered[0]] if numbered else head
    rows = header.rows_under(head[first:], delimiter)
    places = sorted({at for _, cells in rows for at, c in enumerate(cells) if looks_numeric(c)})
    # A line with a word for each column is a header that is not known, or a damaged row.
    line, words = next(reversed(header.rows_under(above, delimiter)), (1, []))
    words = [word for word in words if word and not word.lower().startswith("sep=")]
    if len(words) == len(places) or not places:
        raise _unexpected(line, ", ".join(words))
    columns = {"size": (places[0], Column("size"))}
    if len(places) > 1:
        columns["weight"] = places[-1], Column("weight")
    width = max(len(row), places[-1] + 1)
    return Layout(delimiter, first, [""] * width, columns, header.titles_in(above)), mean


def _is_data(line: str) -> bool:
    """Whether the line is a data row: it starts with a cell of numbers, with or without units."""
    match = _DATA.match(line)
    return match is not None and (match.end() == len(line) or match[0][-1] in ',;|\t"')


def _delimiter(line: str) -> str:
    line = line.strip()
    spaced = " " if re.search(r"\s[-+.\d]", line) else ";"
    return next((mark for mark in ";\t|," if mark in line), spaced)


def _cells(line: str) -> list[str]:
    return next((cells for _, cells in header.rows_under([line], _delimiter(line))), [])


def _headed(head: list[str], delimiter: str, row: list[str], first: int) -> Layout | None:
    """Find a header above the first data row, which is line `first` and has the cells `row`."""
    for required in _HEADERS:
        if (layout := _last_header(head[: first + 1], required)) is None:
            continue
        if len(layout.headings) == 1:
            if sum(map(bool, row)) > 1 and not re.fullmatch(r"\d+,\d+", head[first].strip()):
                continue
            # A comma is then a decimal mark, unless it ends the row.
            wide = len(row) > 1 and not row[-1]
            layout = replace(layout, delimiter=delimiter if wide else ";")
        elif head[layout.header_line - 1].startswith("#") and len(row) != len(layout.headings):
            continue
        columns = {field: place for field, place in layout.columns.items() if field in required}
        rows = header.rows_under(head[first:], layout.delimiter)
        if len(required) == 1 and _has_other_numbers(rows, layout):
            raise _unexpected(layout.header_line, ", ".join(layout.headings))
        return replace(layout, columns=columns)
    return None


def _last_header(head: list[str], required: tuple[str, ...]) -> Layout | None:
    """Find the last line that could be the header, since a title like "Flow size" matches too."""
    layout = later = header.find_header(head, "sizes", required)
    while later:
        layout, above = later, later.header_line
        if later := header.find_header([""] * above + head[above:], "sizes", required):
            later = replace(later, titles=header.titles_in(head[:above]) + later.titles)
    return layout


def _has_other_numbers(rows: list[Row], layout: Layout) -> bool:
    """Whether any column other than the sizes has numbers, which could be weights.

    A first column with no heading is ignored, since pandas writes its index there.
    """
    skipped = {layout.columns["size"][0], *([] if layout.headings[0] else [0])}
    return any(
        looks_numeric(cell) and at not in skipped and not is_summary(cells[0])
        for _, cells in rows
        for at, cell in enumerate(cells)
    )


def _unexpected(line: int, found: str) -> InputError:
    return InputError(
        f"line {line}: expected the columns size; size and weight; size and cdf; "
        f"or low, high and weight; not {quote(found)}"
    )
