"""Numbers as spreadsheets write them: decimal commas, and digits in groups."""

import re
from collections.abc import Iterable

from gradroute.model.errors import InputError, quote

_LEADING = re.compile(r"([-+]?\d[\d.,]*(?:[ '’\u00a0\u202f]\d{3}(?!\d)[\d.,]*)*)(.*)", re.DOTALL)
_SPACING = re.compile(r"[ '’\u00a0\u202f]")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{2,3})*[.,]\d{3}")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，−", "0123456789.,-")
_OTHER = {".": ",", ",": "."}


def _proven_mark(digits: str, rest: str) -> str | None:
    """The decimal mark, if this number can be read in one way only."""
    marks = [character for character in digits if character in ".,"]
    if not marks or (_EITHER.fullmatch(digits) and not re.match(r"[eE][-+]?\d", rest)):
        return None
    return _OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


class NumberStyle:
    """Settles whether 1,234 is one and a bit or over a thousand, from a file's other numbers."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        proven = set()
        for cell in cells:
            if ("," in cell or "." in cell) and (match := _LEADING.match(cell)):
                proven.add(_proven_mark(match[1], match[2]))
        proven.discard(None)
        self._mark = proven.pop() if len(proven) == 1 else None
        self._point_is_usual = delimiter != ";" and "," not in proven

    @property
    def is_plain(self) -> bool:
        """Whether anything that `float` accepts means what `float` takes it to."""
        return self._mark == "." or (self._mark is None and self._point_is_usual)

    def plain(self, cell: str) -> str:
        """The cell with its number respelled in the way that `float` reads."""
        cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
        match = None if cell.isdigit() else _LEADING.match(cell)
        if match is None:
            return cell
        mark = _proven_mark(match[1], match[2]) or self._mark
        digits = _SPACING.sub("", match[1])
        if mark is None:
            if "," in digits or ("." in digits and not self._point_is_usual):
                raise InputError(
                    f"{quote(cell)} could have a decimal mark or a thousands separator; "
                    "write it without grouping, or with another number of decimals"
                )
            mark = "."
        whole, point, fraction = digits.partition(mark)
        if _OTHER[mark] in whole and not _GROUPED.fullmatch(whole):
            raise InputError(f"{quote(cell)} is not a number")
        return whole.replace(_OTHER[mark], "") + ("." if point else "") + fraction + match[2]
