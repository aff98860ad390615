"""GAL and GWT, the spatial weights of GeoDa, PySAL and R's spdep."""

from itertools import islice
from typing import Any

from ...errors import quoted
from .network import Network, require_declarable


def _count_and_body(text: str) -> tuple[int, str]:
    """The first line is the number of nodes, or `0 number layer key`."""
    first, _, body = text.lstrip().partition("\n")
    words = first.split()
    if not (len(words) == 1 or (len(words) > 1 and words[0] == "0" and len(words) != 3)):
        raise ValueError(f"its first line, {quoted(first)}, does not give the number of nodes")
    return require_declarable(int(words[len(words) > 1])), body


def _network(ids: list[str], edges: dict[str, Any]) -> Network:
    pairs = set(zip(edges["source"], edges["target"]))
    return Network(edges, {"id": ids}, one_way=any((b, a) not in pairs for a, b in pairs))


def read_gal(text: str) -> Network:
    count, body = _count_and_body(text)
    words, ids, sources, targets = iter(body.split()), [], [], []
    for node in words:
        neighbours = list(islice(words, degree := int(next(words, "1"))))
        if len(neighbours) < degree:
            raise ValueError(f"it ends before all neighbours of {quoted(node)} are listed")
        ids.append(node)
        sources += [node] * degree
        targets += neighbours
    if len(ids) != count:
        raise ValueError(f"it declares {count:,} nodes and lists {len(ids):,}")
    return _network(ids, {"source": sources, "target": targets})


def read_gwt(text: str) -> Network:
    has_header = len(text.lstrip().partition("\n")[0].split()) != 3
    count, body = _count_and_body(text) if has_header else (len(text), text)
    rows = [words for line in body.split("\n") if (words := line.split())]
    if odd := next((row for row in rows if len(row) != 3), None):
        raise ValueError(f"the line {quoted(' '.join(odd))} is not two ids and a weight")
    ids = list(dict.fromkeys(end for row in rows for end in row[:2]))
    if len(ids) > count:
        raise ValueError(f"it declares {count:,} nodes and has {len(ids):,}")
    names = ("source", "target", "weight")
    edges = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    return _network(ids, edges | {"weight": list(map(float, edges["weight"]))})
