"""Finding the file, bundled scenario or generator that a name refers to."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gradroute._util.errors import InputError, closest, import_extra, located, quote, unknown
from gradroute._util.notes import Note
from gradroute.io import detection
from gradroute.io.document import Document, Hints
from gradroute.io.files import File, exists, relative_path, stem_of
from gradroute.io.networks import generators
from gradroute.io.toml_file import is_scenario, read_toml
from gradroute.scenario.settings import NetworkSettings
from gradroute.scenario.validation import Origin

_TOPOHUB = "topohub:"


@dataclass
class Source:
    """A scenario's settings before validation. `bare` means that the user named only a network."""

    name: str
    raw: dict[str, Any]
    folder: str = "."
    file: str = ""
    text: str = ""
    bare: bool = True
    notes: list[Note] = field(default_factory=list)
    document: Document | None = None  # the network's file, once it has been read
    files: list[File] = field(default_factory=list)  # those of a bare source, unpacked
    demand_documents: list[Document] = field(default_factory=list)  # once they have been read


def find_source(source: str) -> Source:
    """The settings of the scenario that `source` names, or default ones for a bare network."""
    if is_named_network(source):
        return Source(source.removeprefix(_TOPOHUB), {"network": {"file": source}})
    with located(source[:200]):
        path = relative_path(".", source)
    if not path.is_file() and source.lower() in scenarios():
        path = scenarios()[source.lower()]
    elif not exists(path):
        if source.lower() in topologies():
            return Source(source, {"network": {"file": source}})
        raise _not_found(path, list(scenarios()), "file or scenario")
    files = _files_of(path)
    if len(files) > 1:  # an archive may hold a scenario with the files that it names
        candidates = [file for file in files if file.name.lower().endswith(".toml")]
    else:
        with located(files[0].origin):
            candidates = files if is_scenario(files[0]) else []
    if len(candidates) > 1:
        raise InputError(
            f"{path}: it holds several scenarios; choose one, as {candidates[0].origin}"
        )
    if candidates:
        return _read_scenario(candidates[0])
    return Source(stem_of(path), {"network": {"file": source}}, files=files)


def read_scenario(path: Path) -> Source:
    """The settings in a file that is known to be a scenario."""
    return _read_scenario(_files_of(path)[0])


def _read_scenario(file: File) -> Source:
    notes: list[Note] = []
    path = Path(file.origin)
    with located(path):
        raw, text = read_toml(file, notes)
    comment = " ".join(line[1:].strip() for line in _leading_comments(text))
    raw.setdefault("description", comment)
    name = path.parent.resolve().name if stem_of(path) == "scenario" else stem_of(path)
    return Source(name, raw, str(path.parent), str(path), text, False, notes)


def _leading_comments(text: str) -> list[str]:
    lines = text.strip().split("\n")
    return lines[: next((n for n, line in enumerate(lines) if not line.startswith("#")), None)]


def _not_found(path: Path, names: list[str], kind: str) -> InputError:
    meant = closest(path.name, [*names, *_listing(path.parent)])
    advice = f"did you mean {quote(meant)}?" if meant else "`gradroute list` shows what is bundled"
    return InputError(f"{path}: no such {kind}; {advice}")


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)[:1000]
    except OSError:
        return []


def hints_from(settings: NetworkSettings) -> Hints:
    """What the scenario's `[network]` section says about how to read the network's file."""
    return Hints(
        settings.unit, settings.delay_unit, settings.shape, settings.columns, settings.directed
    )


def network_document(found: Source, settings: NetworkSettings, origin: Origin) -> Document:
    """Parse the file that `network.file` names, and cache the result in `found`."""
    if found.document is None:
        hints = hints_from(settings)
        if found.files and settings.file == found.raw["network"]["file"]:
            found.document = detection.read_network(found.files, hints)
        else:
            folder = origin.folder_of(settings.file, ("network", "file"), found.folder)
            found.document = read_network(settings.file, folder, hints)
    return found.document


def read_network(file: str, folder: str, hints: Hints) -> Document:
    """The network that `file` names: a path from `folder`, a bundled name or a generator."""
    if is_named_network(file):
        return _read_named(file, hints)
    path = relative_path(folder, file)
    if not path.is_file() and file.lower() in topologies():
        path = topologies()[file.lower()]
    elif not exists(path):
        raise _not_found(path, list(topologies()), "file or topology")
    return detection.read_network(_files_of(path), hints)


def is_named_network(source: str) -> bool:
    """Whether `source` is a generator or a topohub name, rather than a path."""
    return generators.is_generator(source) or source.startswith(_TOPOHUB)


def _read_named(source: str, hints: Hints) -> Document:
    """The network that a generator makes, or that topohub has under this name."""
    with located(source):
        if generators.is_generator(source):
            return generators.generate(source)
        path = topohub_file(source.removeprefix(_TOPOHUB))
    document = detection.read_network(detection.located_files(path), hints)
    document.origin = source
    return document


def _files_of(path: Path) -> list[File]:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a regular file; name a file in it")
    return detection.located_files(path)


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
