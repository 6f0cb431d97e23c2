"""Decoding a file's bytes as text, and finding line numbers in it."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gradroute._util import limits
from gradroute._util.errors import InputError
from gradroute._util.notes import Note, assumption
from gradroute.io import foreign
from gradroute.io.files import File, only_file

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_BLOCK = 2**20
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]


def find_encoding(data: bytes, notes: list[Note], *, whole: bool = True) -> str:
    """Detect a file's text encoding from its bytes.

    The checks are made in this order: a byte-order mark, the zero bytes typical of UTF-16, valid
    UTF-8, and an XML declaration. If the encoding still has to be guessed, a note says so.
    """
    foreign.refuse_binary(data)
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in [(1, "utf-16-le"), (0, "utf-16-be")]:
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=whole)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head):
        return declared[1].decode()
    lenient = data.decode(errors="replace")
    damaged = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) >= 3 * damaged:
        return "utf-8"  # with stray bytes, which decoding will point out
    encoding = _guess_code_page(data)
    notes.append(
        assumption(
            "encoding-assumed",
            f"The text is not UTF-8 and was read as {encoding}; check the names.",
        )
    )
    return encoding


def _guess_code_page(data: bytes) -> str:
    """Guess the encoding of text that is not UTF-8.

    The guess is cp1252 (Western European), unless the text has three non-ASCII bytes in a row or a
    byte that cp1252 does not define. In those cases `charset_normalizer` makes the guess.
    """
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = b" ".join(re.findall(rb"[\w\x80-\xff]*[\x80-\xff][^,;\s]*", data[:200_000]))
    best = from_bytes(sample, cp_isolation=_LEGACY).best()
    return best.encoding if best else "latin-1"


def read_text(path: Path, notes: list[Note], most: int = limits.FILE_BYTES) -> str:
    """The text of the one file at `path`, unpacked, with plain newlines."""
    return text_of(only_file(path), notes, most)


def text_of(
    file: File, notes: list[Note], most: int = limits.FILE_BYTES, *, keep: bool = False
) -> str:
    """A file's text, with plain newlines. With `keep`, asking again does not read it again."""
    if file.size > most:
        raise InputError(f"{file.size / 2**20:,.0f} MiB is over the limit of {most // 2**20} MiB")
    if file.decoded is None:
        found = list(file.notes)
        decoded = _decoded(file.head(file.size + 1), found), found
    else:
        decoded = file.decoded
    file.decoded = decoded if keep else None
    notes += decoded[1]
    return decoded[0]


def _refuse_too_many_cells(data: bytes) -> None:
    """Enforce the limits on cells and tags before any parser allocates memory for them."""
    marks = separators = words = 0
    for start in range(0, len(data) if len(data) > limits.MARKS else 0, _BLOCK):
        block = np.frombuffer(data, np.uint8, min(_BLOCK, len(data) - start), start)
        marks += sum(int(np.count_nonzero(block == sign)) for sign in b"<[{")
        marks -= int(np.count_nonzero((block[:-1] == ord("<")) & (block[1:] == ord("/"))))
        separators += sum(int(np.count_nonzero(block == sign)) for sign in b",;|\t\n")
        words += int(np.count_nonzero((block[:-1] != ord(" ")) & (block[1:] == ord(" "))))
        limits.check_count(marks, limits.MARKS, "tags and brackets")
        limits.check_count(max(separators, words), limits.CELLS, "cells")


def _decoded(data: bytes, notes: list[Note]) -> str:
    _refuse_too_many_cells(data)
    encoding = find_encoding(data, notes)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"line {line}: damaged or cut-off {encoding} text") from None
    except (LookupError, UnicodeError):
        raise InputError(f"line 1: unknown encoding {encoding}") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    text = text.replace("\0\n", "\n")  # a C program may write its string's terminator too
    if (zero := text.find("\0")) >= 0:
        raise InputError(f"line {line_at(text, zero)}: binary data, not text")
    if text.lstrip().startswith("```"):  # copied from a page, with the fence around it
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if not text.strip():
        raise InputError("line 1: the file is empty")
    return unicodedata.normalize("NFC", text)


def line_at(text: str, offset: int) -> int:
    """The number of the line that holds `text[offset]`."""
    return text.count("\n", 0, offset) + 1


def numbered_matches(pattern: re.Pattern[str], text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Yield (line number, match) for each match of `pattern` in `text`."""
    line, seen = 1, 0
    for match in pattern.finditer(text):
        line += text.count("\n", seen, match.start())
        seen = match.start()
        yield line, match


def last_line(text: str) -> int:
    """The number of the last line that holds something."""
    return text.rstrip().count("\n") + 1
