"""Graph formats are read rightly, or refused by their name."""

import gzip

import networkx as nx
import numpy as np
import polars as pl
import pytest
import scipy.io
from scipy import sparse

import nird_scale as ns

from ..clean import EDGES, NODES, SAME, answer, said, written

GRAPH = nx.Graph(EDGES.rows())
ORDER = [int(node) for node in np.random.default_rng(0).permutation(60)]  # position -> id
PLACE = {node: position for position, node in enumerate(ORDER)}


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def gml(key):
    nodes = (f'node [ id {i} {key} "{node}" ]' for i, node in enumerate(ORDER))
    edges = (f"edge [ source {PLACE[a]} target {PLACE[b]} ]" for a, b in EDGES.rows() * 2)
    return 'Creator "é"\ngraph [\n' + "\n".join([*nodes, *edges]) + "\n]"


PAJEK = "% made by hand\n*vertices 60\n" + lines(
    (i + 1, f'"{n}"', 0.5) for i, n in enumerate(ORDER)
)
TEXTS = {
    "names.gml": gml("name"),
    "labels.txt": gml("label"),
    "a.net": PAJEK + "*edges\n" + lines((PLACE[a] + 1, PLACE[b] + 1) for a, b in EDGES.rows()),
    "lists.paj": PAJEK
    + "*Edgeslist\n"
    + lines([PLACE[a] + 1, *(PLACE[b] + 1 for b in GRAPH[a] if b > a)] for a in GRAPH),
    "a.gal": "0 60 layer id\n" + "".join(lines([(a, len(GRAPH[a])), GRAPH[a]]) for a in GRAPH),
    "a.gwt": "60\n" + lines((a, b, 1.5) for a, b in GRAPH.to_directed().edges),
    "a.mtx": "%MatrixMarket matrix coordinate pattern symmetric\n60 60 116\n"
    + lines((max(e) + 1, min(e) + 1) for e in EDGES.rows()),
    "a.edgelist": lines(
        (a, b, {"weight": np.float64(1.5), "note": "a, {b}"}) for a, b in EDGES.rows()
    ),
    "bare.edgelist": "\n".join(nx.generate_edgelist(GRAPH, delimiter=",")),
    "a.gexf": "\n".join(nx.generate_gexf(GRAPH)),
    "one-line.xml": "".join(nx.generate_graphml(GRAPH)).replace(
        "<graph ", " " * (5 << 20) + "<graph "
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_gives_the_clean_answer(tmp_path, name):
    file = written(tmp_path, name, TEXTS[name].replace("\n", "\r\n"))
    assert answer(file) == SAME
    assert answer(written(tmp_path, f"{name}.gz", gzip.compress(TEXTS[name].encode()))) == SAME
    assert bool(said(ns.read_graph(file, NODES))) == (name == "names.gml")


def test_a_name_is_preferred_to_a_position_for_later_tables_too(tmp_path):
    graph = ns.read_graph(written(tmp_path, "a.gml", gml("name"))).with_attributes(NODES)
    assert ns.independence_test(graph, "neighbors(x)", "y", permutations=99).pvalue == SAME[-1]


def test_ids_are_used_where_the_labels_match_nothing(tmp_path):
    named = nx.relabel_nodes(nx.Graph(nx.to_numpy_array(GRAPH, range(60))), "user {}".format)
    nx.write_gml(named, tmp_path / "a.gml")
    assert answer(tmp_path / "a.gml") == SAME


@pytest.mark.parametrize("dense", [False, True])
def test_matrix_market_rows_meet_ids_from_0_or_1_or_none(tmp_path, dense):
    matrix = nx.to_numpy_array(GRAPH, range(60))
    scipy.io.mmwrite(tmp_path / "a.mtx", matrix if dense else sparse.coo_array(matrix))
    shifted = NODES.with_columns(pl.col("id") + 1)
    assert answer(tmp_path / "a.mtx") == SAME
    expected = answer(EDGES + 1, shifted)
    assert (
        answer(tmp_path / "a.mtx", shifted)
        == answer(tmp_path / "a.mtx", NODES.drop("id"))
        == expected
    )


DEFAULTS = {
    "a.graphml": """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="v" for="all" attr.name="v" attr.type="int"><default>10</default></key>
<key id="w" for="edge" attr.name="weight" attr.type="double"><default>1</default></key>
<graph edgedefault="undirected"><node id="a"><data key="v">2</data></node><node id="b"/><node id="c"/>
<edge source="a" target="b"><data key="w">3</data></edge><edge source="b" target="c"/></graph></graphml>""",
    "a.gexf": """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="undirected">
<attributes class="node"><attribute id="0" title="v" type="integer"><default>10</default></attribute></attributes>
<nodes><node id="a"><attvalues><attvalue for="0" value="2"/></attvalues></node><node id="b"/><node id="c"/></nodes>
<edges><edge id="0" source="a" target="b" weight="3"/><edge id="1" source="b" target="c"/></edges></graph></gexf>""",
}


@pytest.mark.parametrize("name", DEFAULTS)
def test_defaults_apply_to_nodes_and_weights(tmp_path, name):
    graph = ns.read_graph(written(tmp_path, name, DEFAULTS[name]), weight="weight")
    assert graph.export("neighbors(v)")[:, 1].to_list() == pytest.approx([10, (3 * 2 + 10) / 4, 10])


def test_pajek_with_arcs_edges_weights_and_relations(tmp_path):
    text = '*Vertices 4\n1 "New York"\n*Arcs :1 "likes"\n1 2 3 c Blue\n*Edges :2 "knows"\n2 3\n'
    graph = ns.read_graph(written(tmp_path, "a.net", text), weight="weight", relation="relation")
    assert graph.info()["directed"] and graph.info()["relations"] == {"knows": 2, "likes": 1}
    assert graph.export("degree()").rows() == [("2", 1), ("3", 1), ("4", 0), ("New York", 1)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.txt", "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n"),
        ("gephi.csv", "Source,Target,Type\n1,2,Directed\n2,3,Directed\n"),
        ("a.mtx", "%%MatrixMarket matrix coordinate integer general\n3 3 2\n1 2 1\n2 3 1\n"),
        ("a.gal", "3\n1 1\n2\n2 1\n3\n3 0\n\n"),
        ("a.gwt", "3\n1 2 1\n2 3 1\n"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n0 0\n"),
    ],
)
def test_a_direction_is_not_dropped_silently(tmp_path, name, text):
    file = written(tmp_path, name, text)
    assert "Set directed" in said(ns.read_graph(file))
    assert (
        said(ns.read_graph(file, directed=True)) == said(ns.read_graph(file, directed=False)) == ""
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.sif", "1\tpp\t2\n2\tpp\t3\n", "Cytoscape SIF.*relation=2"),
        ("a.adjlist", "1 2\n2 3\n", "read_adjlist"),
        ("a.txt", "#make.py\n# GMT Sun Dec 20 10:00:00 2026\n# \n1 2\n2 3\n", "read_adjlist"),
        ("a.txt", "digraph G {\na -> b;\nb -> c;\n}\n", "DOT"),
        ("a.txt", "DL N=3\nformat = edgelist1\ndata:\n1 2\n2 3\n", "UCINET"),
        ("a.txt", "c a graph\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("a.txt", "nodedef>name VARCHAR,label VARCHAR\na,A\nedgedef>node1,node2\na,b\n", "GDF"),
        ("a.txt", "1 Ann\n2 Bo\n#\n1 2\n", "Trivial Graph Format.*set source and target"),
        ("a.txt", "# a\nb 1\n# b\nc 1\n# c\na 1\n", "LGL"),
        ("a.graph", "3 3\n2 3\n1 3\n1 2\n", "METIS"),
        ("a.json", '{"directed": false, "nodes": [{"id": 1}], "links": []}', "node_link_graph"),
        ("a.avro", "Obj\x01\0", "Avro"),
        ("a.mtx", "3 3 2\n1 2 1\n2 3 1\n", "%%MatrixMarket"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 99999999999\n", "too short"),
        ("a.net", "*Vertices 99999999999\n*Edges\n1 2\n", "limit"),
        ("a.net", "*Vertices 2\n*Edges\n0 1\n", "vertex 0"),
        ("a.gal", "3\n1 1\n2\n2 2\n1\n", "ends before"),
        ("a.gml", "graph [ " + "a [ " * 5000, "GML"),
        ("a.txt", "(0, 1) (0, 2) {}\n", "not two ids"),
    ],
    ids=range(19),
)
def test_other_formats_and_faulty_files_are_named(tmp_path, name, text, message):
    with pytest.raises(ns.InputError, match=message):
        ns.read_graph(written(tmp_path, name, text))


def test_a_graph_file_is_no_node_table_and_a_described_sif_is_read(tmp_path):
    with pytest.raises(ns.InputError, match="Pajek format, not a table"):
        answer(nodes=written(tmp_path, "a.net", TEXTS["a.net"]))
    sif = written(tmp_path, "a.sif", lines((a, "pp", b) for a, b in EDGES.rows()))
    assert answer(sif, source=1, relation=2, target=3) == SAME


def test_a_first_line_of_counts_is_pointed_out(tmp_path):
    counted = written(tmp_path, "a", lines([(60, 116), *EDGES.rows()]))
    assert "seems to count" in said(ns.read_graph(counted))
    assert said(ns.read_graph(written(tmp_path, "b", lines([(60, 115), *EDGES.rows()])))) == ""
