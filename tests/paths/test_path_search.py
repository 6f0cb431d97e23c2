"""The helpers that find paths, and paths that a user writes."""

from dataclasses import replace
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from helpers import intact, random_network

import gradroute
from gradroute import InputError, Network, Paths
from gradroute.model.network import circuits
from gradroute.model.path_set import steps_of


def damaged(seed):
    """A network with parallel links and a few failed ones, and weights that often tie."""
    rng = np.random.default_rng(seed)
    state = intact(random_network(rng, 7, 5))
    links = state.network.link_count
    return replace(state, up=rng.random(links) > 0.2), rng.integers(1, 4, links).astype(float)


def every_path(state, source, target):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(state.network.node_count))
    for link in np.flatnonzero(state.up).tolist():
        graph.add_edge(int(state.network.tail[link]), int(state.network.head[link]), link)
    return [[link for *_, link in path] for path in nx.all_simple_edge_paths(graph, source, target)]


def of_pair(paths, source, target):
    own = np.flatnonzero((paths.source == source) & (paths.destination == target))
    assert paths.rank[own].tolist() == list(range(len(own)))
    return [steps_of(paths)[path] for path in own]


@pytest.mark.parametrize(("seed", "k"), [(0, 1), (1, 3), (2, 6), (3, 100)])
def test_the_k_shortest_are_the_shortest_of_all_simple_paths(seed, k):
    state, weights = damaged(seed)
    paths = gradroute.k_shortest_paths(state, k, weights)
    for pair in permutations(range(7), 2):
        found, every = of_pair(paths, *pair), every_path(state, *pair)
        assert all(path in every for path in found)
        assert len(set(map(tuple, found))) == len(found)
        lengths = [[weights[path].sum() for path in each] for each in (found, every)]
        assert lengths[0] == sorted(lengths[1])[:k]


@pytest.mark.parametrize("seed", range(3))
def test_each_disjoint_path_is_the_shortest_that_avoids_the_earlier_circuits(seed):
    state, weights = damaged(seed)
    paths = gradroute.disjoint_paths(state, 3, weights)
    circuit = {link: n for n, each in enumerate(circuits(state.network)) for link in each.links}
    for pair in permutations(range(7), 2):
        found, left = of_pair(paths, *pair), every_path(state, *pair)
        for path in found:
            assert path in left
            assert weights[path].sum() == min(weights[each].sum() for each in left)
            taken = {circuit[link] for link in path}
            left = [each for each in left if taken.isdisjoint(map(circuit.get, each))]
        assert len(found) == 3 or not left


NETWORK = Network.from_links([(*ends, 1e6) for ends in ("ab", "bc", "ca", "cd", "cd")])


def test_a_users_paths_keep_their_order():
    paths = Paths.from_nodes(NETWORK, [["a", "b", "c"], ["b", "a"], ["a", "c"]])
    assert (paths.source.tolist(), paths.destination.tolist()) == ([0, 1, 0], [2, 0, 2])
    assert paths.rank.tolist() == [0, 0, 1]
    names = [[NETWORK.link_name(link) for link in np.flatnonzero(row)]
             for row in paths.incidence().toarray()]  # fmt: skip
    assert names == [["a → b", "b → c"], ["b → a"], ["a → c"]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Paths.from_nodes(NETWORK, [["a", "b"], ["a", "x"]]), "path 1: unknown node"),
        (lambda: Paths.from_nodes(NETWORK, [["a", "d"]]), "no link leads from 'a' to 'd'"),
        (lambda: Paths.from_nodes(NETWORK, [["c", "d"]]), "2 links lead .* Paths.from_links"),
        (lambda: Paths.from_nodes(NETWORK, ["ab"]), "path 0: expected a list of nodes"),
        (lambda: Paths.from_nodes(NETWORK, [list("abca")]), "ends where it starts"),
        (lambda: Paths.from_nodes(NETWORK, [list("abab")]), "takes a link twice"),
        (lambda: Paths.from_nodes(NETWORK, [list("add")], segments=True), "repeats a node"),
        (lambda: Paths.from_nodes(NETWORK, [list("ad")], segments=True).incidence(), "segments"),
        (lambda: Paths.from_links(NETWORK, [[0], [0, 9]]), "path 1: a link does not start"),
        (lambda: Paths.from_links(NETWORK, [[-1]]), "-1 is not the number of a link"),
        (lambda: gradroute.k_shortest_paths(intact(NETWORK), 2.5), "k: 2.5 must be a whole"),
        (lambda: gradroute.k_shortest_paths(intact(NETWORK), 0), "k: "),
        (lambda: gradroute.disjoint_paths(intact(NETWORK), 2, np.zeros(10)), "has weight 0"),
        (lambda: gradroute.make_policy("k-paths", keep_paths="no"), "keep_paths: expected"),
    ],
)
def test_bad_paths_are_refused_with_their_place(make, message):
    with pytest.raises(InputError, match=message):
        make()
