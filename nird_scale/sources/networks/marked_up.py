"""GraphML, GEXF and GML, which NetworkX parses."""

import io
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from .network import Network, from_networkx


def _with_namings(network: Network, preferred: tuple[str, ...]) -> Network:
    """igraph and others write a position as the id, and the user's own id as an attribute."""
    ids = network.nodes["id"]
    complete = {
        f"the attribute {key}": values
        for key, values in network.nodes.items()
        if key.casefold() in ("name", "label")
        and all(isinstance(value, int | str | float) for value in values)
        and len(set(values)) == len(ids)
    }
    numbers = [str(each).removeprefix("n") for each in ids]
    is_position = any(numbers == [str(i + first) for i in range(len(ids))] for first in (0, 1))
    ahead = {
        name: values
        for name, values in complete.items()
        if name.split()[-1] in preferred
        or (is_position and all(re.fullmatch(r"-?\d+(\.0)?", str(value)) for value in values))
    }
    return replace(network, namings=ahead | {"the id": ids} | complete)


def read_graphml(data: bytes) -> Network:
    from networkx.readwrite.graphml import GraphMLReader

    root = ElementTree.fromstring(data)
    if not root.tag.startswith("{"):  # NetworkX needs the namespace
        root.set("xmlns", GraphMLReader.NS_GRAPHML)
        data = ElementTree.tostring(root)
    reader = GraphMLReader()
    graphs = list(reader(string=data))
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs. Save each in a file of its own")
    keys, defaults = reader.find_graphml_keys(reader.xml)
    for key, value in defaults.items():
        if keys[key]["for"] in (None, "all"):
            for scope in ("node_default", "edge_default"):
                graphs[0].graph[scope].setdefault(keys[key]["name"], value)
    return _with_namings(from_networkx(graphs[0]), ())


def read_gexf(data: bytes) -> Network:
    import networkx as nx

    newer = rb"https?://(www\.)?gexf\.net/1\.[23](draft)?"  # older releases know only this name
    graph: Any = nx.read_gexf(io.BytesIO(re.sub(newer, b"http://www.gexf.net/1.2draft", data)))
    if graph.graph.get("mode") == "dynamic":
        raise ValueError("it is dynamic, with edges or values that change. Export one moment of it")
    graph.graph.setdefault("edge_default", {}).setdefault("weight", 1.0)
    return _with_namings(from_networkx(graph), ())


def read_gml(text: str) -> Network:
    import networkx as nx

    text = text.encode("ascii", "xmlcharrefreplace").decode()
    if not re.search(r"\bmultigraph\s+1\b", text):  # or NetworkX refuses a repeated edge
        text = re.sub(r"\bmultigraph\s+0\b", "", text)
        text = re.sub(
            r'("[^"]*"|#.*)|\bgraph\s*\[', lambda m: m[1] or "graph [ multigraph 1 ", text
        )
    # NetworkX writes its own node names as labels.
    return _with_namings(from_networkx(nx.parse_gml(text, label=None)), ("label",))
