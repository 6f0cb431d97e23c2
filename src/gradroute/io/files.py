"""Opening the files at a path: on disk, in a folder, or inside gzip, zip or a workbook.

Nothing is ever unpacked on to the disk, so a member's name can do no harm.
"""

from __future__ import annotations

import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

from gradroute._util import limits
from gradroute._util.errors import InputError, located, unknown
from gradroute._util.notes import Note
from gradroute.io import foreign

_CLUTTER = (".", "~$", "readme", "licen", "thumbs.db", "desktop.ini")


@dataclass(eq=False)
class File:
    """A file on disk, in an archive or in a workbook, which can be opened repeatedly.

    `origin` is its full path, such as `maps.zip/abilene.gml`. `name` is the last part of that,
    without any .gz. `beside()` lists the other files in its folder or archive. For a workbook's
    sheet, `notes` say what was assumed in converting it to CSV.
    """

    origin: str
    name: str
    size: int
    opener: Callable[[], IO[bytes]]
    beside: Callable[[], list[File]] = list
    is_sheet: bool = False
    notes: tuple[Note, ...] = ()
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
    """Whether the file is hidden, a README or a licence, or system metadata, and so not data."""
    parts = PurePosixPath(name.replace("\\", "/")).parts or (".",)
    return "__MACOSX" in parts or parts[-1].lower().startswith(_CLUTTER)


_UNUSABLE = "this is not a usable file name"


def relative_path(folder: str, file: str) -> Path:
    """Resolve a scenario's `file` in `folder`, allowing for backslashes and Unicode variants."""
    if len(file) > 4000 or any(len(part) > 250 for part in Path(file).parts):
        raise InputError(_UNUSABLE)
    path = Path(folder, file)
    if _is_on_disk(path):
        return path
    typed = file.strip().replace("\\", "/")
    # An accent is one character as it is typed, and two in a name that was made on a Mac.
    forms = [typed, *(unicodedata.normalize(form, typed) for form in ("NFC", "NFD"))]
    paths = [Path(folder, form) for form in dict.fromkeys(forms)]
    return next(filter(exists, paths), paths[0])


def exists(path: Path) -> bool:
    """Whether `path` is on the disk, or leads into a file that is."""
    return _is_on_disk(path) or _holder(path) is not None


def is_in(folder: str, file: str) -> bool:
    """Whether `file` is in `folder`, which may itself be in an archive."""
    path = relative_path(folder, file)
    if Path(folder).is_dir():
        return exists(path)
    try:
        return bool(files_at(path))
    except InputError:
        return False


def _is_on_disk(path: Path) -> bool:
    """Whether `path` exists. Raises `InputError` if the check fails, as for too long a name."""
    if "\0" in str(path):
        raise InputError(_UNUSABLE)
    with failures_explained():
        return path.exists()


def _holder(path: Path) -> Path | None:
    return next((parent for parent in path.parents if parent.is_file()), None)


def files_at(path: Path, *, streamed: bool = False) -> list[File]:
    """Every file that `path` names or holds, unpacked, in natural order of name.

    A path may lead into an archive or workbook, as `maps.zip/abilene.gml` or `plan.xlsx/Links`. Set
    `streamed` if the files will be read piece by piece, which relaxes the limit on their size.
    Raises `InputError` if a file is absent, damaged or too large. The caller must add the path to
    the message.
    """
    if _is_on_disk(path) and path.is_dir():
        found = _in_folder(path)
        if not 0 < len(found) <= limits.MATRICES:
            raise InputError(f"expected 1 to {limits.MATRICES:,} files, found {len(found):,}")
        return [each for file in found for each in _named_on_failure(file)]
    holder = path if path.exists() else _holder(path) or path
    files = unpacked(_on_disk(holder), streamed=streamed)
    if holder == path:
        return files
    wanted = _comparable(str(path))
    if chosen := [file for file in files if _comparable(file.origin).startswith(wanted)]:
        return chosen
    inside = [file.origin.removeprefix(str(holder)).lstrip("/") for file in files]
    if inside == [""]:
        raise InputError(f"there is no such file; {holder.name} is not a folder or an archive")
    raise unknown("sheet or member", path.relative_to(holder).as_posix(), inside)


def _comparable(path: str) -> str:
    """A path normalised for prefix matching: in separators, letter case and Unicode form."""
    return unicodedata.normalize("NFC", path.replace("\\", "/")).casefold() + "/"


def only_file(path: Path, *, streamed: bool = False) -> File:
    """The single file at `path`. An archive of several is an error that says how to pick one."""
    if _is_on_disk(path) and path.is_dir():
        raise InputError("this is not a regular file")
    first, *others = files_at(path, streamed=streamed)
    if others:
        raise InputError(f"it holds {len(others) + 1:,} files; choose one, as {first.origin}")
    return first


def _named_on_failure(file: File) -> list[File]:
    with located(file.name):
        return unpacked(file)


def _in_folder(folder: Path) -> list[File]:
    with failures_explained():
        paths = [path for path in folder.iterdir() if path.is_file() and not is_clutter(path.name)]
    return [_on_disk(path) for path in sorted(paths, key=lambda path: natural_order(path.name))]


def _on_disk(path: Path) -> File:
    def beside() -> list[File]:
        try:
            return _in_folder(path.parent)
        except InputError:  # a file can be readable in a folder that cannot be listed
            return []

    with failures_explained():
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("this is not a regular file")
    return File(str(path), path.name, size, lambda: path.open("rb"), beside)


_GZIP, _ZIP, _EMPTY_ZIP, _ZIP_ENTRY = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06", b"PK\x01\x02"
_ARCHIVES = (_GZIP, _ZIP, _EMPTY_ZIP)
_BLOCK = 2**20
_UTF8_NAMES = 0x800


def unpacked(file: File, *, streamed: bool = False) -> list[File]:
    """`file` itself, or what it holds if it is an archive or a workbook.

    A `streamed` file will never be held in memory, so it may be larger.
    """
    return _Unpacker(streamed).unpack(file)


class _Gzip(gzip.GzipFile):
    """A `GzipFile` that also closes the compressed stream underneath it."""

    def __init__(self, packed: IO[bytes]) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self.packed = packed

    def close(self) -> None:
        super().close()
        self.packed.close()


class _Unpacker:
    """Opens nested archives, with one limit on the total bytes unpacked."""

    def __init__(self, streamed: bool) -> None:
        self._streamed = streamed
        self._bytes = self._members = 0

    def unpack(self, file: File, depth: int = 0) -> list[File]:
        magic = file.head(4)
        if not magic.startswith(_ARCHIVES):
            return [file]
        if depth == limits.ARCHIVE_DEPTH:
            raise InputError(f"archives are nested more than the limit of {depth} deep")
        if magic.startswith(_GZIP):
            return self.unpack(self._from_gzip(file, depth), depth + 1)
        members = self._from_zip(file, depth)
        files = [each for member in members for each in self._member(member, depth + 1)]
        if not files:
            raise InputError("there is nothing in it")
        for each in files:
            each.beside = partial(_in_same_folder, each, files)
        return files

    def _member(self, member: File, depth: int) -> list[File]:
        if member.is_sheet:
            return [member]
        with located(member.name):
            return self.unpack(member, depth)

    def _spend(self, unpacked: int, packed: int, depth: int) -> None:
        """Count unpacked bytes, and raise `InputError` if the total exceeds the limit.

        A streamed file, such as a trace, is exempt unless its compression ratio is suspiciously
        high.
        """
        self._bytes += unpacked
        ordinary = self._streamed and not depth and self._bytes <= limits.TRACE_COMPRESSION * packed
        if self._bytes > limits.UNPACKED_BYTES and not ordinary:
            most = limits.UNPACKED_BYTES // 2**20
            raise InputError(
                f"it unpacks to more than the limit of {most} MiB; "
                "unpack it yourself, and name the file or folder that you need"
            )

    def _from_gzip(self, file: File, depth: int) -> File:
        """Return a `File` for the content of a gzip file.

        Its size is found by reading, because the size that gzip records can be false.
        """
        size, enough = 0, limits.UNPACKED_BYTES // limits.TRACE_COMPRESSION
        with failures_explained(), _Gzip(file.opener()) as stream:
            is_stream = self._streamed and not depth and not stream.peek(4).startswith(_ARCHIVES)
            while block := stream.read(_BLOCK):
                size += len(block)
                self._spend(len(block), packed := stream.packed.tell(), depth)
                if is_stream and packed > enough:
                    break  # it is ordinary data, which is not worth unpacking twice
        name = re.sub(r"\.gz(ip)?$", "", file.name, flags=re.IGNORECASE)
        return replace(
            file, name=name, size=size, opener=lambda: cast(IO[bytes], _Gzip(file.opener()))
        )

    def _from_zip(self, file: File, depth: int) -> list[File]:
        """List a zip's members. An archive too large for memory is reopened for each read."""
        with file.open() as stream:
            data = stream.read(file.size if file.size <= limits.FILE_BYTES else 0)
        if not (data or (self._streamed and not depth)):
            raise InputError(f"the archive is over the limit of {limits.FILE_BYTES // 2**20} MiB")
        self._members += data.count(_ZIP_ENTRY)
        limits.check_count(self._members, limits.MATRICES, "members")
        with _zip_failures_explained():
            shared = zipfile.ZipFile(io.BytesIO(data)) if data else None
            with nullcontext(shared) if shared else zipfile.ZipFile(file.origin) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        names = [entry.filename for entry in entries]
        foreign.refuse_package(names)
        is_workbook = "[Content_Types].xml" in names
        for entry in entries:
            _refuse_unreadable(entry)
        # zipfile gives no more of a member than the size that is stated here.
        self._spend(sum(entry.file_size for entry in entries), file.size, depth + is_workbook)
        if is_workbook:
            return _sheets(file, data)
        return [
            File(
                f"{file.origin}/{_path_inside(entry)}",
                _path_inside(entry).name,
                entry.file_size,
                partial(_open_member, shared, file.origin, entry),
            )
            for entry in sorted(entries, key=lambda entry: natural_order(entry.filename))
            if not is_clutter(entry.filename)
        ]


@contextmanager
def _zip_failures_explained() -> Iterator[None]:
    """Also explain the ValueError and the like that zipfile raises on a damaged directory."""
    with failures_explained():
        try:
            yield
        except (ValueError, OverflowError, IndexError) as error:
            raise zipfile.BadZipFile(error) from None


def _refuse_unreadable(entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & 1:
        raise InputError("the archive has a password; unpack it first")
    # zipfile cannot bound the memory that bzip2 and LZMA take.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the archive is packed by another method than deflate; unpack it first")


def _path_inside(entry: zipfile.ZipInfo) -> PurePosixPath:
    name = entry.filename
    if not entry.flag_bits & _UTF8_NAMES:  # macOS writes UTF-8 without saying so
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return PurePosixPath(name.replace("\\", "/").lstrip("/"))


def _open_member(shared: zipfile.ZipFile | None, path: str, entry: zipfile.ZipInfo) -> IO[bytes]:
    with _zip_failures_explained():
        if shared is not None:
            return shared.open(entry)
        with zipfile.ZipFile(path) as archive:  # its file stays open until the member is closed
            return archive.open(entry)


def _in_same_folder(file: File, files: list[File]) -> list[File]:
    folder = file.origin.rpartition("/")[0]
    return [each for each in files if each.origin.rpartition("/")[0] == folder]


def _sheets(file: File, data: bytes) -> list[File]:
    from gradroute.io.workbook import sheets_as_csv  # openpyxl loads slowly

    return [
        File(f"{file.origin}/{name}", name, len(text), partial(io.BytesIO, text), list, True, notes)
        for name, (text, notes) in sheets_as_csv(data).items()
    ]
