"""GraphML, GEXF and GML, which NetworkX parses."""

import copy
import io
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from .network import Network, from_networkx

# Text to skip; or what NetworkX misreads: an exponent without a point, and igraph's NaN and Inf.
_GML_NUMBER = re.compile(
    r'("[^"]*"|#.*)|(?<![\w.])(\d+)(?=[eE][-+]?\d)|\b(?i:nan|inf)\b(?=\s*[A-Za-z#\]])'
)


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


def _flatten(graph: ElementTree.Element, space: str) -> None:
    """Moves the nodes and edges of inner graphs, at any depth, to the outer one."""
    for holder in [each for each in graph.iter() if each.find(f"{space}graph") is not None]:
        holder.attrib.pop("yfiles.foldertype", None)
        for inner in holder.findall(f"{space}graph"):
            holder.remove(inner)
            if (kind := inner.get("edgedefault")) and kind != graph.get(
                "edgedefault", "undirected"
            ):
                for edge in inner.findall(f"{space}edge"):
                    edge.attrib.setdefault("directed", str(kind == "directed").lower())
            graph.extend(each for each in inner if each.tag != f"{space}data")


def _unmix(graph: ElementTree.Element, space: str) -> None:
    """NetworkX refuses a mixed graph. An edge among arcs goes both ways."""
    default, edges = (
        str(graph.get("edgedefault") == "directed").lower(),
        graph.findall(f"{space}edge"),
    )
    plain = [edge for edge in edges if edge.attrib.pop("directed", default) not in ("true", "1")]
    if is_directed := len(plain) < len(edges):
        for edge in plain:
            graph.append(back := copy.deepcopy(edge))
            back.attrib |= {"source": edge.attrib["target"], "target": edge.attrib["source"]}
    graph.set("edgedefault", "directed" if is_directed else "undirected")


def read_graphml(data: bytes) -> Network:
    from networkx.readwrite.graphml import GraphMLReader

    class Reader(GraphMLReader):
        def decode_data_elements(self, keys: Any, owner: Any) -> dict[str, Any]:
            """An empty element is a missing value, whatever its type."""
            cells = owner.findall(f"{{{self.NS_GRAPHML}}}data")
            blank = [each for each in cells if not len(each) and not (each.text or "").strip()]
            for each in blank:
                each.text = None
            found = super().decode_data_elements(keys, owner)
            return found | {keys[each.get("key")]["name"]: None for each in blank}

    root = ElementTree.fromstring(data)
    space = root.tag[: root.tag.find("}") + 1]
    for graph in root.findall(f"{space}graph"):
        _flatten(graph, space)
        _unmix(graph, space)
    if not space:  # NetworkX needs the namespace
        root.set("xmlns", GraphMLReader.NS_GRAPHML)
    reader, data = Reader(), ElementTree.tostring(root)
    graphs = list(reader(string=data))
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs. Save each in a file of its own")
    keys, defaults = reader.find_graphml_keys(reader.xml)
    for key, value in defaults.items():
        if keys[key]["for"] in (None, "all"):
            for scope in ("node_default", "edge_default"):
                graphs[0].graph[scope].setdefault(keys[key]["name"], value)
    return _with_namings(from_networkx(graphs[0]), ())


def _unmixed_gexf(data: bytes) -> bytes:
    """An edge among arcs goes both ways, which GEXF calls mutual."""
    root = ElementTree.fromstring(data)
    for graph in root.iterfind("{*}graph"):
        default, edges = graph.get("defaultedgetype", "undirected"), graph.findall(".//{*}edge")
        kinds = [edge.get("type", default) for edge in edges]
        if "directed" in kinds:
            graph.set("defaultedgetype", "directed")
            for edge, kind in zip(edges, kinds):
                edge.set("type", "directed" if kind == "directed" else "mutual")
    return ElementTree.tostring(root)


def read_gexf(data: bytes) -> Network:
    import networkx as nx

    newer = rb"https?://(www\.)?gexf\.net/1\.[23](draft)?"  # older releases know only this name
    data = _unmixed_gexf(re.sub(newer, b"http://www.gexf.net/1.2draft", data))
    graph: Any = nx.read_gexf(io.BytesIO(data))
    if graph.graph.get("mode") == "dynamic":
        raise ValueError("it is dynamic, with edges or values that change. Export one moment of it")
    graph.graph.setdefault("edge_default", {}).setdefault("weight", 1.0)
    return _with_namings(from_networkx(graph), ())


def read_gml(text: str) -> Network:
    import networkx as nx

    text = text.encode("ascii", "xmlcharrefreplace").decode()
    text = _GML_NUMBER.sub(lambda m: m[1] or (f"{m[2]}.0" if m[2] else m[0].upper()), text)
    if not re.search(r"\bmultigraph\s+1\b", text):  # or NetworkX refuses a repeated edge
        text = re.sub(r"\bmultigraph\s+0\b", "", text)
        text = re.sub(
            r'("[^"]*"|#.*)|\bgraph\s*\[', lambda m: m[1] or "graph [ multigraph 1 ", text
        )
    # NetworkX writes its own node names as labels.
    return _with_namings(from_networkx(nx.parse_gml(text, label=None)), ("label",))
