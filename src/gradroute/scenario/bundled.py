"""The topologies and scenarios that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def _folder(name: str) -> Path:
    checkout = _PACKAGE.parents[1]
    editable = _PACKAGE.parent.name == "src" and (checkout / name).is_dir()
    return checkout / name if editable else _PACKAGE / "_bundled" / name


def scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("scenarios").glob("*.toml"))}


def topologies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("topologies").iterdir()) if path.is_file()}
