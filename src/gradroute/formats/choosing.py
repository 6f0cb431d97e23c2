"""Which of the files at a path is the network, and which are its demands."""

import re
from itertools import takewhile
from pathlib import Path

from gradroute.formats import repetita, rocketfuel
from gradroute.formats.archives import unpacked
from gradroute.formats.containers import files_at
from gradroute.formats.delimited.roles import DEMANDS, EITHER, LINKS, role_by_name
from gradroute.formats.document import Document, Hints
from gradroute.formats.file import File
from gradroute.formats.reading import read_document, role_of
from gradroute.formats.text import text_of
from gradroute.model.errors import InputError, located
from gradroute.model.notes import Note, listed

_HOSTS = re.compile(r"\.hosts(\.gz)?$")
_MOST_COMPARED = 200  # an archive of more files is a collection, from which the user must choose


def located_files(path: Path) -> list[File]:
    """`files_at`, with the path in any error."""
    with located(path):
        return files_at(path)


def read_network(files: list[File], hints: Hints, role: str = LINKS) -> Document:
    """The one network among `files`, with its `companion` demands if they are there.

    With `role` EITHER, a single file may turn out to hold only demands.
    """
    if len(files) == 1:
        document = read_document(files[0], role, hints)
        document.companion = _repetita_demands(files[0], document)
        document.beside = files[0].beside
        return document
    roles = {file: role_of(file) for file in files[:_MOST_COMPARED] if not _HOSTS.search(file.name)}
    network = _the_network(files, roles)
    document = read_network([network], hints)
    demands = _with_role(roles, DEMANDS) or [
        f for f in _with_role(roles, EITHER) if f is not network
    ]
    if not (document.companion or document.demands) and len(demands) == 1:
        document.companion = demands[0]
    used = {network.origin, document.companion and document.companion.origin}
    pair = rocketfuel.set_of(network.name)
    others = [
        f
        for f in roles
        if f.origin not in used and not (pair and pair == rocketfuel.set_of(f.name))
    ]
    document.note(f"Links read from {network.name}.", "network.file")
    if others:
        document.note(f"Not read: {listed(file.name for file in others)}.", "traffic.file")
    return document


def holds_only_demands(files: list[File]) -> bool:
    """Whether several files are a series of matrices, with no network among them."""
    roles = [role_of(file) for file in files[:_MOST_COMPARED]]
    return LINKS not in roles and roles.count(EITHER) != 1 and DEMANDS in roles


def _with_role(roles: dict[File, str | None], role: str) -> list[File]:
    """Something unreadable whose name gives it the role is included, so its fault is reported."""
    return [file for file in roles if (roles[file] or role_by_name(file.name)) == role]


def _the_network(files: list[File], roles: dict[File, str | None]) -> File:
    found = _with_role(roles, LINKS) or _with_role(roles, EITHER)
    sets = {rocketfuel.set_of(file.name) for file in found}
    if len(files) <= _MOST_COMPARED and (len(found) == 1 or (len(sets) == 1 and None not in sets)):
        return found[0]
    choices = found or files
    what = "several networks" if len(found) > 1 else "nothing that is clearly a network"
    raise InputError(
        f"{_common_path(files)}: it holds {what}; choose from "
        f"{listed((file.name for file in choices), 8)}, as {choices[0].origin}"
    )


def _common_path(files: list[File]) -> str:
    parts = zip(*(file.origin.split("/") for file in files), strict=False)
    return "/".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, parts))


def _repetita_demands(file: File, document: Document) -> File | None:
    """REPETITA keeps NAME.0000.demands beside NAME.graph."""
    if document.format != repetita.FORMAT:
        return None
    pattern = re.escape(Path(file.name).stem) + r"\..*demands(\.gz)?"
    found = [other for other in file.beside() if re.fullmatch(pattern, other.name)]
    with located(file.origin):
        return unpacked(min(found, key=lambda other: other.name))[0] if found else None


def demand_files_at(path: Path, notes: list[Note]) -> list[File]:
    """The `demand_files` in a file, folder or archive."""
    return demand_files(located_files(path), notes, from_folder=path.is_dir())


def demand_files(files: list[File], notes: list[Note], *, from_folder: bool = False) -> list[File]:
    """Those of `files` that hold demands. An archive or workbook may hold the network too."""
    files = [file for file in files if not _HOSTS.search(file.name)] or files
    if from_folder or not 1 < len(files) <= _MOST_COMPARED:
        return files
    roles = {file: role_of(file) for file in files}
    chosen = _with_role(roles, DEMANDS)
    if not (chosen and files[0].is_sheet):
        chosen += _with_role(roles, EITHER)
    # Whatever is numbered as a matrix is must be one, so that its faults are reported.
    series = {re.sub(r"\d+", "", file.name) for file in chosen if not file.is_sheet}
    chosen = [f for f in files if f in chosen or re.sub(r"\d+", "", f.name) in series] or files
    if others := [file.name for file in files if file not in chosen]:
        notes.append(Note(f"Not read as demands: {listed(others)}.", "traffic.file"))
    return chosen


def read_series(files: list[File], hints: Hints) -> list[Document]:
    """Demand files, in order of time stamp if each has one."""
    documents = [read_document(file, DEMANDS, hints) for file in files]
    if all(document.stamp for document in documents):
        documents.sort(key=lambda document: document.stamp)
    return documents


def hosts_in(candidates: list[File], stems: list[str]) -> tuple[str, list[str]] | None:
    """YATES gives its matrices' order in NAME.hosts: that file's name, and the hosts."""
    for stem in stems:
        for file in candidates:
            if _HOSTS.sub("", file.name) == stem != file.name:
                with located(file.origin):
                    return file.name, text_of(unpacked(file)[0], []).split()
    return None
