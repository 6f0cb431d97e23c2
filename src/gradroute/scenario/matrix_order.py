"""Which node each row and column of a matrix without labels stands for."""

import re

import numpy as np

from gradroute.formats import choosing
from gradroute.formats.document import Document
from gradroute.formats.file import File, stem_of
from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError, located, quote
from gradroute.model.network import Network
from gradroute.model.notes import Note, listed

_NUMBER = re.compile(r"-?[0-9]{1,18}")


class MatrixOrder:
    """The order in a .hosts file, or of the network's hosts, or else of all its nodes.

    `described` is the network's own file, and `file` the first that holds matrices.
    """

    def __init__(self, network: Network, described: Document, file: File | None = None) -> None:
        self._network = network
        self.hosts, self._whose = described.terminals or [], "the network's hosts"
        stems = [stem_of(described.origin)]
        candidates = described.beside()
        if file is not None:
            stems.insert(0, stem_of(file.name))
            candidates = [*file.beside(), *candidates]
        if found := choosing.hosts_in(candidates, stems):
            self._whose, self.hosts = found

    def placed(self, matrices: list[Floats], notes: list[Note]) -> list[Floats]:
        """The matrices, indexed by the network's nodes. Raises `InputError` for a wrong size."""
        nodes, side = self._network.nodes, len(matrices[0])
        if side == len(self.hosts):
            names, whose = self.hosts, self._whose
        elif side != len(nodes):
            hosts = f" and {len(self.hosts):,} hosts" if self.hosts else ""
            raise InputError(
                f"line 1: a matrix of {side:,} × {side:,} without labels does not fit "
                f"a network of {len(nodes):,} nodes{hosts}"
            )
        elif all(map(_NUMBER.fullmatch, nodes)):
            names, whose = sorted(nodes, key=int), "the nodes' numbers"
        else:
            names, whose = list(nodes), "the network's file"
        with located(whose):
            places = [self._network.node_index(name) for name in names]
            if len(set(places)) < side:
                twice = next(name for name in names if names.count(name) > 1)
                raise InputError(f"{quote(twice)} is listed twice")
        notes.append(Note(f"Rows and columns follow the order of {whose}: {listed(names, 6)}."))
        spread = [np.zeros((len(nodes), len(nodes))) for _ in matrices]
        for whole, matrix in zip(spread, matrices, strict=True):
            whole[np.ix_(places, places)] = matrix
        return spread
