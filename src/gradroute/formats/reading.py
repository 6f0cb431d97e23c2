"""Telling formats apart by their content, and reading whichever it is."""

import re
from pathlib import Path
from typing import Literal

from gradroute.formats import csv_files, generators, gml, graphml, node_link, repetita, sndlib
from gradroute.formats.document import Document, PlainUnits
from gradroute.formats.text import read_text
from gradroute.model import limits
from gradroute.model.errors import InputError, located

Role = Literal["network", "demands", "either"]

_TOPOHUB = "topohub:"
_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_NATIVE = re.compile(r"\A\s*\?SNDlib|^[ \t]*NODES[ \t]*\(", re.MULTILINE)


def is_named_network(source: str) -> bool:
    return generators.is_generator(source) or source.startswith(_TOPOHUB)


def read_named_network(source: str, plain: PlainUnits) -> Document:
    with located(source):
        if generators.is_generator(source):
            return generators.generate(source)
        path = node_link.topohub_file(source.removeprefix(_TOPOHUB))
    document = read_document(path, "network", plain)
    document.origin = source
    return document


def read_document(path: Path, role: Role, plain: PlainUnits) -> Document:
    """`role` settles only what a CSV file is; other formats say so themselves."""
    document = Document(str(path))
    with located(path):
        text = read_text(path, document.notes)
        head = text[:100_000].lstrip()
        if re.match(r"<[?!]|<[\w:]*(graphml|network|html)\b", head):
            _read_xml(text, document, plain)
        elif re.match(r"\{|\[\s*[\[\]{]", head):
            node_link.read_node_link(text, document, plain)
        elif _NATIVE.search(head):
            sndlib.read_native(text, document, plain)
        elif _GML.search(head):
            gml.read_gml(text, document, plain)
        elif re.match(r"NODES[ \t]+\d+[ \t]*(\n|$)", head):
            repetita.read_graph(text, document, plain)
        elif re.match(r"DEMANDS[ \t]+\d+[ \t]*(\n|$)", head):
            repetita.read_demands(text, document, plain)
        elif role == "demands" or (role == "either" and csv_files.holds_demands(text)):
            csv_files.read_demands(text, document, plain)
        else:
            csv_files.read_links(text, document, plain)
    return document


def _read_xml(text: str, document: Document, plain: PlainUnits) -> None:
    from gradroute.formats.xml_tree import parse_xml  # the XML stack loads slowly

    root = parse_xml(text)
    if root.tag == "graphml":
        graphml.read_graphml(root, document, plain)
    elif root.tag == "network":
        sndlib.read_xml(root, document, plain)
    else:
        raise InputError(f"line {root.line}: <{root.tag}> is neither GraphML nor SNDlib")


def read_series(path: Path, plain: PlainUnits) -> list[Document]:
    """One demand file, or a folder of them in order of time stamp and then name."""
    if not path.is_dir():
        return [read_document(path, "demands", plain)]
    files = [file for file in path.iterdir() if file.is_file() and not _is_clutter(file.name)]
    if not 0 < len(files) <= limits.MATRICES:
        raise InputError(
            f"{path}: expected 1 to {limits.MATRICES:,} matrices, found {len(files):,}"
        )
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))
    documents = [read_document(file, "demands", plain) for file in files]
    if all(document.stamp for document in documents):
        documents.sort(key=lambda document: document.stamp)
    return documents


def _is_clutter(name: str) -> bool:
    return name.lower().startswith((".", "~$", "readme", "licen", "thumbs.db", "desktop.ini"))
