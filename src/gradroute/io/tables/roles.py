"""Deciding whether a table holds links or demands, when the user has not said."""

import math
import re
from contextlib import suppress
from itertools import islice

from gradroute._util.errors import InputError
from gradroute.attributes.headings import ENDS
from gradroute.io.tables import header
from gradroute.io.tables.cells import HEAD_LINES, Layout
from gradroute.io.tables.grid import find_body, find_labelled_matrix, is_nothing, is_plain_data
from gradroute.io.tables.shape import head_of
from gradroute.io.text import last_line

LINKS, DEMANDS, EITHER = "links", "demands", "either"
_WORDS = {
    DEMANDS: r"demand|traffic|intensit|(?<![a-z])(tms?|od|flows?)(?![a-z])",
    LINKS: r"link|edge|network|topolog|capacit|adjacen|latenc|delay|distance|weight|circuit",
}


def role_by_name(text: str) -> str | None:
    """LINKS or DEMANDS if a file name or title contains a word for one of them; else None."""
    return next((role for role, words in _WORDS.items() if re.search(words, text.lower())), None)


def role_of_table(text: str, name: str) -> str | None:
    """Decide from its header, title or file name whether a table holds LINKS or DEMANDS.

    Returns EITHER if it could be both, and None if it is neither.
    """
    head = head_of([line[0] for line in islice(re.finditer(r".*\n|.+", text), HEAD_LINES)])
    if matrix := find_labelled_matrix(head, any_corner=False):
        return (
            role_by_name(" ".join([matrix.headings[0], *matrix.titles]))
            or role_by_name(name)
            or EITHER
        )
    links = demands = None
    with suppress(InputError):  # it is reported when the table is read
        demands = header.find_header(head, "demands", (*ENDS, "rate"))
    try:
        links = header.find_header(head, "links", ENDS)
    except InputError:
        return role_by_name(name) or LINKS
    if links and demands:
        return _role_by_header(links, demands, name)
    if links or demands:
        return role_by_name(name) or (LINKS if links else DEMANDS)
    if layout := find_body(head, is_plain_data):
        width, lines = len(layout.headings), last_line(text)
        series = width > 4 and math.isqrt(width) ** 2 == width != lines - layout.header_line
        said = role_by_name(" ".join(layout.titles)) or role_by_name(name)
        if said or series:
            return said or DEMANDS
        # Two columns, or a header that is not known, may be a list of nodes or of remarks.
        return None if width == 2 or layout.titles else EITHER
    return None


def _role_by_header(links: Layout, demands: Layout, name: str) -> str:
    """Decide between LINKS and DEMANDS for a table whose header could be either.

    This happens because headings such as `rate` and `bandwidth` suit both.
    """
    at = demands.columns["rate"][0]
    if any(index != at for field, (index, _) in links.columns.items() if field not in ENDS):
        return LINKS
    if "capacity" not in links.columns:
        return DEMANDS
    return role_by_name(name) or (LINKS if demands.headings[at][0] in "bB" else DEMANDS)


def guessed_role(lines: list[str]) -> str:
    """Guess the role of an ambiguous table. A matrix holds links if it is symmetric or 0/1."""
    head = head_of(lines)
    labelled = find_labelled_matrix(head, any_corner=False)
    if (layout := labelled or find_body(head, is_plain_data)) is None:
        return LINKS
    rows = [cells[bool(labelled) :] for _, cells in layout.rows(lines, [])]
    if not labelled and (len(rows) != len(rows[0]) or not is_nothing(rows[-1][-1])):
        return LINKS
    cells = {(i, j): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    given = {pair: cell for pair, cell in cells.items() if not is_nothing(cell)}
    symmetric = all(given.get((j, i)) == cell for (i, j), cell in given.items())
    return LINKS if symmetric or set(given.values()) == {"1"} else DEMANDS
