"""A file's bytes, wherever they lie: on the disk, in an archive, or as a workbook's sheet."""

from __future__ import annotations

import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath, PurePosixPath
from typing import IO

from gradroute.model.errors import InputError
from gradroute.model.notes import Note

_CLUTTER = (".", "~$", "readme", "licen", "thumbs.db", "desktop.ini")


@dataclass(eq=False)
class File:
    """Bytes that can be read again. `origin` is a path to them, which may lead through archives.

    `name` has no folder and no .gz. `beside` lists the other files in its folder or archive.
    """

    origin: str
    name: str
    size: int
    opener: Callable[[], IO[bytes]]
    beside: Callable[[], list[File]] = list
    is_sheet: bool = False
    decoded: tuple[str, list[Note]] | None = field(default=None, repr=False)  # see `text_of`

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A stream of the bytes. Any failure to read it becomes an `InputError`."""
        with failures_explained(), self.opener() as stream:
            yield stream

    def head(self, size: int) -> bytes:
        """The first `size` bytes."""
        with self.open() as stream:
            return stream.read(size)


@contextmanager
def failures_explained() -> Iterator[None]:
    """Turn the errors of reading and unpacking into `InputError`."""
    try:
        yield
    except EOFError:
        raise InputError("the archive is truncated") from None
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise InputError(f"the archive is damaged or truncated: {error}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def stem_of(path: str | PurePath) -> str:
    """The file's name without its folder, its suffix and any .gz."""
    name = PurePath(path).name
    return PurePath(name.removesuffix(".gz") or name).stem


def natural_order(name: str) -> str:
    """A sort key under which day2 comes before day10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def is_clutter(name: str) -> bool:
    """Whether this is something that people and systems leave among data files."""
    parts = PurePosixPath(name.replace("\\", "/")).parts or (".",)
    return "__MACOSX" in parts or parts[-1].lower().startswith(_CLUTTER)
