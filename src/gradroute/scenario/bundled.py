"""The topologies and scenarios that ship with the package, or with topohub."""

from pathlib import Path

from gradroute.model.errors import unknown
from gradroute.model.extras import import_extra

_PACKAGE = Path(__file__).resolve().parents[1]


def _folder(name: str) -> Path:
    checkout = _PACKAGE.parents[1]
    editable = _PACKAGE.parent.name == "src" and (checkout / name).is_dir()
    return checkout / name if editable else _PACKAGE / "_bundled" / name


def scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {path.stem: path for path in sorted(_folder("scenarios").glob("*.toml"))}


def topologies() -> dict[str, Path]:
    """Each bundled network's file, by name."""
    return {path.stem: path for path in sorted(_folder("topologies").iterdir()) if path.is_file()}


def topohub_file(name: str) -> Path:
    """The file behind a name such as sndlib/polska."""
    folder = Path(import_extra("topohub", "topohub", "this network").__path__[0], "data")
    files = {path.relative_to(folder).as_posix()[:-5]: path for path in folder.rglob("*.json")}
    if name not in files:
        raise unknown("topohub network", name, files)
    return files[name]
