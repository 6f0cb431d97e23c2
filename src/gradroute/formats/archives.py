"""Opening gzip, zip and workbooks, within limits.

Nothing is ever unpacked on to the disk, so a member's name can do no harm.
"""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, cast

from gradroute.formats import foreign
from gradroute.formats.file import File, failures_explained, is_clutter, natural_order
from gradroute.model import limits
from gradroute.model.errors import InputError, located

_GZIP, _ZIP, _EMPTY_ZIP, _ZIP_ENTRY = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06", b"PK\x01\x02"
_ARCHIVES = (_GZIP, _ZIP, _EMPTY_ZIP)
_BLOCK = 2**20


def unpacked(file: File, *, streamed: bool = False) -> list[File]:
    """`file` itself, or what it holds if it is an archive or a workbook.

    A `streamed` file will never be held in memory, so it may be larger.
    """
    return _Unpacker(streamed).unpack(file)


class _Gzip(gzip.GzipFile):
    """Closes the stream that it unpacks, which `GzipFile` leaves open."""

    def __init__(self, packed: IO[bytes]) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self.packed = packed

    def close(self) -> None:
        super().close()
        self.packed.close()


class _Unpacker:
    """Opens archives within archives, against one allowance of bytes for them all."""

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
        """A stream may pass the limit, if it is packed once and no more tightly than data is."""
        self._bytes += unpacked
        ordinary = self._streamed and not depth and self._bytes <= limits.TRACE_COMPRESSION * packed
        if self._bytes > limits.UNPACKED_BYTES and not ordinary:
            most = limits.UNPACKED_BYTES // 2**20
            raise InputError(
                f"it unpacks to more than the limit of {most} MiB; "
                "unpack it yourself, and name the file or folder that you need"
            )

    def _from_gzip(self, file: File, depth: int) -> File:
        """Its size is counted first and nothing is kept, since gzip's own record can be false."""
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
        """A streamed archive that is too large to hold is opened anew for each reading."""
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
                re.split(r"[\\/]", entry.filename)[-1],
                entry.file_size,
                partial(_open_member, shared, file.origin, entry),
            )
            for entry in sorted(entries, key=lambda entry: natural_order(entry.filename))
            if not is_clutter(entry.filename)
        ]


@contextmanager
def _zip_failures_explained() -> Iterator[None]:
    """zipfile lets the errors of its own arithmetic through, on a damaged directory."""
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
    return PurePosixPath(entry.filename.replace("\\", "/").lstrip("/"))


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
    from gradroute.formats.workbook import sheets_as_csv  # openpyxl loads slowly

    return [
        File(f"{file.origin}/{name}", name, len(text), partial(io.BytesIO, text), is_sheet=True)
        for name, text in sheets_as_csv(data).items()
    ]
