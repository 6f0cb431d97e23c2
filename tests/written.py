"""A network written in each format that is read, by that format's own library where it has one."""

import csv
import gzip
import io
import json
import zipfile

import networkx as nx
import numpy as np
import openpyxl

from gradroute.io import writing

HEADINGS = ["source", "target", "capacity", "delay", "buffer", "servers", "weight"]
NETWORKX_WRITERS = [
    nx.write_gml,
    nx.write_graphml,
    lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return stream.getvalue()


def as_csv(rows, delimiter=","):
    csv.writer(stream := io.StringIO(), delimiter=delimiter).writerows(rows)
    return stream.getvalue()


def _rows(network):
    return [
        HEADINGS,
        *([*map(writing.guarded, link[:2]), *link[2:], link.weight] for link in network.links()),
    ]


def _graph(network):
    graph = network.to_networkx()
    for *_, data in graph.edges(data=True):
        data["buffer"] = str(data.get("buffer", "inf"))
    return graph


def _sndlib(network):
    nodes = "".join(f"  {name}\n" for name in network.nodes)
    links = "".join(
        f"  L{n} ( {link.source} {link.target} ) {link.capacity / 1e6!r} 0 0 0 ( )\n"
        for n, link in enumerate(network.links())
    )
    return f"NODES (\n{nodes})\nLINKS (\n{links})\nDEMANDS (\n)\n"


def _sndlib_xml(network):
    nodes = "".join(f'<node id="{name}"/>' for name in network.nodes)
    links = "".join(
        f"<link><source>{link.source}</source><target>{link.target}</target><preInstalledModule>"
        f"<capacity>{link.capacity / 1e6!r}</capacity></preInstalledModule></link>"
        for link in network.links()
    )
    return f"<network><nodes>{nodes}</nodes><links>{links}</links></network>"


def _repetita(network):
    nodes = "".join(f"{name} 0 0\n" for name in network.nodes)
    edges = "".join(
        f"edge_{n} {network.tail[n]} {network.head[n]} {link.weight!r} {link.capacity / 1e3!r} "
        f"{link.delay * 1e6!r}\n"
        for n, link in enumerate(network.links())
    )
    return (
        f"NODES {network.node_count}\nlabel x y\n{nodes}\n"
        f"EDGES {network.link_count}\nlabel src dest weight bw delay\n{edges}"
    )


def _brite(network):
    nodes = "".join(f"{name} 0 0 1 1 -1 RT_NODE\n" for name in network.nodes)
    edges = "".join(
        f"{n} {link.source} {link.target} 1.0 {link.delay * 1e3!r} {link.capacity / 1e6!r} "
        "-1 -1 E_RT D\n"
        for n, link in enumerate(network.links())
    )
    n, m = network.node_count, network.link_count
    return f"Topology: ( {n} Nodes )\nNodes: ( {n} )\n{nodes}Edges: ( {m} )\n{edges}"


def _rocketfuel(network):
    def file(value):
        return "".join(f"{link.source} {link.target} {value(link)!r}\n" for link in network.links())

    return zipped(
        {
            "1/latencies.intra": file(lambda link: link.delay * 1e3),
            "1/weights.intra": file(lambda link: link.weight),
        }
    )


def _matrix(network):
    matrix = np.zeros((network.node_count,) * 2)
    matrix[network.tail, network.head] = network.capacity
    return matrix


def _bare_matrix(network):
    np.savetxt(stream := io.StringIO(), _matrix(network))
    return stream.getvalue()


def _labelled_matrix(network):
    rows = zip(network.nodes, _matrix(network).tolist(), strict=True)
    return as_csv([["", *network.nodes], *([name, *row] for name, row in rows)])


ALL, WIRES = HEADINGS[2:], ["capacity", "delay"]
# Each format's writer, the fields that it can hold, and the names: any, words, or numbers.
FORMATS = {
    "csv": (lambda n: as_csv(_rows(n)), ALL, "any"),
    "tsv.gz": (lambda n: gzip.compress(as_csv(_rows(n), "\t").encode(), mtime=0), ALL, "any"),
    "xlsx": (lambda n: workbook(Sheet1=_rows(n)), ALL, "any"),
    "json": (lambda n: json.dumps(nx.node_link_data(n.to_networkx(), edges="links")), ALL, "any"),
    "gml": (lambda n: "\n".join(nx.generate_gml(_graph(n))), ALL, "any"),
    "graphml": (lambda n: "\n".join(nx.generate_graphml(_graph(n))), ALL, "any"),
    "stored json": (writing.node_link_text, ALL, "any"),
    "stored graphml": (lambda n: writing.graphml_text(n, {}), ALL, "any"),
    "stored dot": (lambda n: writing.dot_text(n, {"flow": n.capacity / 3}), ALL, "any"),
    "pydot": (lambda n: nx.nx_pydot.to_pydot(_graph(n)).to_string(), ALL, "words"),
    "edgelist": (lambda n: "\n".join(nx.generate_edgelist(n.to_networkx())), ALL, "words"),
    "plain list": (lambda n: as_csv((link[:4] for link in n.links()), " "), WIRES, "words"),
    "sndlib": (_sndlib, ["capacity"], "words"),
    "sndlib xml": (_sndlib_xml, ["capacity"], "words"),
    "repetita": (_repetita, [*WIRES, "weight"], "words"),
    "brite": (_brite, WIRES, "numbers"),
    "rocketfuel": (_rocketfuel, ["delay", "weight"], "words"),
    "matrix": (_labelled_matrix, ["capacity"], "words"),
    "bare matrix": (_bare_matrix, ["capacity"], "numbers"),
}
