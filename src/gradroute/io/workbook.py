"""An xlsx workbook's sheets, as the CSV that the other readers take. No formula or macro is run."""

import csv
import io
import re
import warnings
import zipfile
from datetime import date, time
from typing import Any

import openpyxl

from gradroute._util import limits
from gradroute._util.errors import InputError, located, quote
from gradroute.attributes.headings import unit_kind

_MAX_ROWS = 2**20  # Excel's own limit
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")
_SHOWN_TEXT = re.compile(r'"([^"]*)"')
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="(\w{1,12})"(?![^<>]{0,200}t="str")[^<>]{0,200}>\s*<f\b[^<>]{0,200}(?:/>|>[^<]*</f>)\s*'
    rb"(?:<v\s*/>|<v></v>|</c>)"
)


def sheets_as_csv(data: bytes) -> dict[str, bytes]:
    """Each sheet that holds something, by name, with a line for each of its rows."""
    try:
        _check_parts(data)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            allowance = _Allowance()
            sheets = {sheet.title: _as_csv(sheet, allowance) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged part
        raise InputError(f"the workbook is damaged: {quote(str(error))}") from None
    return {name: text.encode(errors="replace") for name, text in sheets.items() if text.strip()}


def _check_parts(data: bytes) -> None:
    marks = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for entry in archive.infolist():
            with archive.open(entry) as stream:
                part = stream.read(entry.file_size)
            marks += part.count(b"<") - part.count(b"</")
            limits.check_count(marks, limits.MARKS, "tags")
            if "worksheets/" in entry.filename and (cell := _FORMULA_WITHOUT_VALUE.search(part)):
                raise InputError(
                    f"cell {cell[1].decode()} of {entry.filename.rpartition('/')[2][:-4]} is a "
                    "formula that has never been calculated; open the workbook and save it again"
                )


class _Allowance:
    """Limits the cells and characters read, since a small workbook can expand enormously."""

    def __init__(self) -> None:
        self._cells = self._characters = 0

    def spend(self, cells: int, characters: int) -> None:
        self._cells += cells
        self._characters += characters
        limits.check_count(self._cells, limits.SHEET_CELLS, "cells")
        limits.check_count(self._characters, limits.UNPACKED_BYTES, "characters")


def _as_csv(sheet: Any, allowance: _Allowance) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    with located(f"sheet {quote(sheet.title)}"):
        for number, row in enumerate(sheet.iter_rows(), 1):
            limits.check_count(number, _MAX_ROWS, "rows")
            filled = {at: cell for at, cell in enumerate(row) if cell.value is not None}
            allowance.spend(len(row), sum(len(str(cell.value)) for cell in filled.values()))
            cells = [""] * (max(filled, default=-1) + 1)
            for at, cell in filled.items():
                cells[at] = _written(cell)
            rows.append(cells)
        # Rows of equal width, as in the CSV that a spreadsheet saves.
        width = max(map(len, rows), default=0)
        allowance.spend(sum(width - len(cells) for cells in rows if cells), 0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(cells and cells + [""] * (width - len(cells)) for cells in rows)
    return text.getvalue()


def _written(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return re.sub(r"[\r\n]+", " ", str(value))
    # With a fourth decimal, 1.544 cannot be taken for a thousand and more.
    number = repr(value) + "0" * bool(_THREE_DECIMALS.fullmatch(repr(value)))
    # A format such as 0 "Mbit/s" shows a unit; a comma before it shows the number in thousands.
    pattern = cell.number_format.partition(";")[0]
    shown = "".join(_SHOWN_TEXT.findall(pattern)).strip()
    if shown and unit_kind(shown) and not re.search(r',[\\ ]*"', pattern):
        return f"{number} {shown}"
    return number
