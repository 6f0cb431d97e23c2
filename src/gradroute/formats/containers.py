"""The files that a path names: one on the disk, those in a folder, or those in an archive."""

from pathlib import Path

from gradroute.formats.archives import unpacked
from gradroute.formats.file import File, failures_explained, is_clutter, natural_order
from gradroute.model import limits
from gradroute.model.errors import InputError, located, unknown

_UNUSABLE = "this is not a usable file name"


def relative_path(folder: str, file: str) -> Path:
    """A path from a scenario, which may have been typed on Windows."""
    if len(file) > 4000 or any(len(part) > 250 for part in Path(file).parts):
        raise InputError(_UNUSABLE)
    path = Path(folder, file)
    return path if _is_on_disk(path) else Path(folder, file.strip().replace("\\", "/"))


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
    """Raises `InputError` where the system will not say, as for a name that is too long."""
    if "\0" in str(path):
        raise InputError(_UNUSABLE)
    with failures_explained():
        return path.exists()


def _holder(path: Path) -> Path | None:
    return next((parent for parent in path.parents if parent.is_file()), None)


def files_at(path: Path, *, streamed: bool = False) -> list[File]:
    """Every file that `path` names or holds, unpacked, in natural order of name.

    A path may lead into an archive or workbook, as `maps.zip/abilene.gml` or `plan.xlsx/Links`.
    A `streamed` file is never held in memory, so it may be larger. Raises `InputError`, without
    the path, for what is absent, damaged or over a limit.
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
    wanted = f"{path}/".casefold()
    if chosen := [file for file in files if f"{file.origin}/".casefold().startswith(wanted)]:
        return chosen
    inside = [file.origin.removeprefix(str(holder)).lstrip("/") for file in files]
    if inside == [""]:
        raise InputError(f"there is no such file; {holder.name} is not a folder or an archive")
    raise unknown("sheet or member", path.relative_to(holder).as_posix(), inside)


def only_file(path: Path, *, streamed: bool = False) -> File:
    """The one file at `path`; an archive of several is refused, with how to choose."""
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
