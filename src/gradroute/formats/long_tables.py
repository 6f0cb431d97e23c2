"""CSV of up to millions of rows: each distinct cell is formatted once, and rows come in blocks."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gradroute.formats.writing import csv_text, guarded
from gradroute.model.arrays import Floats, Records

_BLOCK_BYTES = 2**22
_FEW = 256
# Cells are padded with zero bytes, so one in a name travels as a byte that UTF-8 never uses.
_STAND_IN = b"\xff"
_RESTORED = bytes.maketrans(_STAND_IN, b"\0")


class Column(NamedTuple):
    """Row i holds `cells[chosen[i]]`."""

    cells: Records
    chosen: Records


def name_column(names: Sequence[str], index: Records) -> Column:
    """Names, quoted and guarded as in any other table."""

    def cell(name: str) -> bytes:
        stream = io.StringIO()
        csv.writer(stream).writerow([guarded(name), ""])
        return stream.getvalue().removesuffix(",\r\n").encode().replace(b"\0", _STAND_IN)

    return Column(np.array([cell(name) for name in names], dtype=bytes), index.astype(np.uint32))


def number_column(values: Records) -> Column:
    """Numbers that read back exactly, with an empty cell for NaN."""
    distinct = np.unique(values)
    if len(distinct) < _FEW:  # a search among so few is quicker than an indirect sort
        index = np.searchsorted(distinct, values)
    else:
        index = np.unique(values, return_inverse=True)[1]
    cells = np.array(list(map(repr, distinct.tolist())), dtype=bytes)
    cells[np.isnan(distinct)] = b""
    return Column(cells, index.astype(np.uint32))


def to_digits(values: Floats, digits: int) -> Floats:
    """Rounded to so many significant digits, or to whole numbers if those have more."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.abs(places)  # a whole power of ten is exact, and its inverse is not
        rounded = np.where(places > 0, np.rint(values * scale) / scale, np.rint(values))
    return np.where(np.isfinite(rounded), rounded, values)


def csv_blocks(columns: Mapping[str, Column]) -> Iterator[str]:
    """The headings, then the rows."""
    yield csv_text(list(columns), [])
    widths = [column.cells.itemsize + 1 for column in columns.values()]
    rows, step = len(next(iter(columns.values())).chosen), _BLOCK_BYTES // sum(widths) + 1
    for first in range(0, rows, step):
        block = np.full((min(step, rows - first), sum(widths)), ord(","), np.uint8)
        for (cells, index), end in zip(columns.values(), np.cumsum(widths), strict=True):
            chosen = cells[index[first : first + step]].view(np.uint8).reshape(len(block), -1)
            block[:, end - 1 - cells.itemsize : end - 1] = chosen
        block[:, -1] = ord("\n")
        yield block.tobytes().translate(_RESTORED, b"\0").decode()
