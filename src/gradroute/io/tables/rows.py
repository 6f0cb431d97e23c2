"""Helpers for both link and demand tables: data rows, node labels, totals and units."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from gradroute._util import units
from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note, assumption, counted, listed
from gradroute.attributes.draft import UNUSED, Meaning
from gradroute.attributes.headings import ENDS, unit_kind
from gradroute.attributes.link_values import is_absent
from gradroute.attributes.node_names import NameFinder, loosely
from gradroute.io.document import Document
from gradroute.io.tables.cells import Layout, Row, is_summary, is_value, looks_numeric, node_name
from gradroute.io.tables.grid import Table


def list_rows(
    table: Table, kind: str, document: Document, nodes: tuple[str, ...] = ()
) -> list[Row]:
    """The rows of a list of links or demands, without its totals and footnotes.

    Skipped rows, and columns with no heading, are noted in `document`.
    """
    layout = table.layout
    rows = without_summaries(table.rows, layout, nodes, document.notes)
    if not rows:
        raise InputError(f"line {layout.header_line}: there is a header but no {kind}")
    document.meanings += [Meaning(layout.headings[layout.columns[end][0]], end) for end in ENDS]
    for at, heading in enumerate(layout.headings):
        if not heading and any(cells[at] for _, cells in rows):
            document.meanings.append(Meaning(f"column {at + 1}", UNUSED))
            document.note("input-ignored", f"Ignored column {at + 1}, which has no heading.")
    return rows


def ends_of(rows: list[Row], layout: Layout) -> list[tuple[str, str]]:
    """Each row's source and target."""
    (source, _), (target, _) = (layout.columns[end] for end in ENDS)
    ends = []
    for line, cells in rows:
        try:
            ends.append((node_name(cells[source]), node_name(cells[target])))
        except InputError as error:
            hint = "" if cells[source] or cells[target] else "; if this is a total, head it Total"
            raise InputError(f"line {line}: {error}{hint}") from None
        if "\n" in cells[source] or "\n" in cells[target]:
            cause = "a node's name runs over a line break; is a quote left open?"
            raise InputError(f"line {line}: {cause}")
    return ends


_ROUNDING = 1e-3


def without_summaries(
    rows: list[Row], layout: Layout, nodes: Collection[str], notes: list[Note]
) -> list[Row]:
    """The rows of a list without its totals and footnotes. Names in `nodes` are never totals."""
    places = [layout.columns[end][0] for end in ENDS]
    uses = Counter(cells[at] for _, cells in rows for at in places)
    suspect = {name for name in uses if is_absent(name) or is_summary(name)} - set(nodes)
    last = max((n for n, (_, row) in enumerate(rows) if all(row[at] for at in places)), default=-1)
    kept: list[Row] = []
    skipped = []
    for number, (line, cells) in enumerate(rows):
        ends = [cells[at] for at in places]
        if not suspect.isdisjoint(ends) and (
            _is_total(cells, ends, uses)
            or (number > last >= 0 and (_is_footnote(cells, uses) or _adds_up(cells, ends, kept)))
        ):
            skipped.append(next(filter(None, cells)))
        else:
            kept.append((line, cells))
    if skipped:
        what = f"{counted(len(skipped), 'row')} of totals or remarks"
        notes.append(
            assumption("rows-skipped", f"Skipped {what}: {listed(dict.fromkeys(skipped), 3)}.")
        )
    return kept


def _is_total(cells: list[str], ends: list[str], uses: Counter[str]) -> bool:
    """Whether the row is a total. A node may be named "Total", but then it has a real neighbour."""
    if not all(ends) and any(is_summary(cell) or cell.lower().endswith(" total") for cell in cells):
        return True
    return any(map(is_summary, ends)) and all(
        is_summary(end)
        or end.lower() in ("-", "–", "all")
        or (looks_numeric(end) and uses[end] == 1)
        for end in ends
    )


def _is_footnote(cells: list[str], uses: Counter[str]) -> bool:
    text, *more = filter(None, cells)
    return not more and " " in text and uses[text] <= 1 and not is_value(text)


def _adds_up(cells: list[str], ends: list[str], above: list[Row]) -> bool:
    """Whether the row is an unlabelled total: it has no names, and holds the columns' sums."""
    if any(ends):
        return False
    try:
        return all(
            math.isclose(
                _number(cell), sum(_number(row[at] or "0") for _, row in above), rel_tol=_ROUNDING
            )
            for at, cell in enumerate(cells)
            if cell
        )
    except ValueError:
        return False


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def labelled_rows(
    table: Table, nodes: Sequence[str], notes: list[Note]
) -> tuple[list[str], list[Row]]:
    """A matrix's column labels, and its rows, each as a label followed by one cell per column.

    Rows and columns of totals are left out, unless one of `nodes` is really named "Total" or the
    like. If a node is spelt differently in its row and its column, the row's spelling is used.
    """
    known, skipped = NameFinder(nodes), []

    def is_node(label: str) -> bool:
        if is_summary(label) and known.find(label) is None:
            skipped.append(label)
            return False
        return True

    headings = table.layout.headings
    sources = [node_name(cells[0]) for _, cells in table.rows if cells[0]]
    by_row = NameFinder(sources)

    def is_remarks(at: int) -> bool:
        words = [cells[at] for _, cells in table.rows if cells[at]]
        if words and by_row.find(headings[at]) is None and not any(map(is_value, words)):
            skipped.append(headings[at])
            return True
        return False

    places = [at for at, label in enumerate(headings) if at and label and is_node(label)]
    places = [at for at in places if not is_remarks(at)]
    labels = [node_name(headings[at]) for at in places]
    labels = [label if (row := by_row.find(label)) is None else sources[row] for label in labels]
    unlabelled = [at for at, label in enumerate(headings) if at and not label]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"line {table.layout.header_line}: two columns are for {quote(twice[0])}")
    rows: dict[str, Row] = {}
    for line, cells in table.rows:
        if len(rows) >= len(labels) and " " in cells[0] and not any(cells[1:]):
            skipped.append(cells[0])
        elif is_node(cells[0]):
            with located(f"line {line}"):
                if any(cells[at] for at in unlabelled):
                    raise InputError("a value is in a column that has no label")
                label = node_name(cells[0])
                if label in rows:
                    raise InputError(f"two rows are for {quote(label)}")
            rows[label] = line, [label, *(cells[at] for at in places)]
    if missing := [label for label in labels if label not in rows]:
        last = table.rows[-1][0]
        raise InputError(
            f"line {last}: the matrix has no row for {quote(min(missing, key=loosely))}"
        )
    if columnless := sorted(set(rows) - set(labels)):
        notes.append(
            assumption(
                "matrix-incomplete",
                f"The matrix has a row but no column for {listed(columnless, 6)}.",
            )
        )
    if skipped:
        notes.append(
            assumption(
                "rows-skipped",
                f"Skipped the matrix's totals or remarks: {listed(dict.fromkeys(skipped))}.",
            )
        )
    return labels, list(rows.values())


_RATE_WORD = r"((?:[kmgt]i?)?(?:bps|(?:b|bits?|bytes?)/s(?:ec)?))(?!\w)"
# After a number, as in "10 Gbps backbone", a unit says nothing of the table.
_IN_TITLE = re.compile(rf"(?:\bin\s+|\bunits?\W+|[(\[]\s*|^){_RATE_WORD}(?!\s\w)", re.IGNORECASE)
_IN_CORNER = re.compile(rf"(?<![\w/]){_RATE_WORD}", re.IGNORECASE)


def unit_in_titles(titles: Iterable[str]) -> str:
    """The one unit of rate that titles such as "Demand in Mbit/s" state; else empty."""
    words = {match[1] for title in titles for match in _IN_TITLE.finditer(title[:500])}
    return words.pop() if len(words) == 1 and unit_kind(min(words)) else ""


def unit_in_corner(corner: str) -> str:
    """The unit of rate in a matrix's top left cell; else empty. An ambiguous one is refused."""
    if (match := _IN_CORNER.search(corner[:500])) is None:
        return ""
    with located(f"the corner {quote(corner)}"):
        units.rate_unit(match[1])
    return match[1]
