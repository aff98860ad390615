"""Pajek's .net files. NetworkX's reader loses lists of arcs, and the direction in mixed files."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import quoted
from .network import Network, require_declarable

_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("vertices", "arcs", "edges", "arcslist", "edgeslist", "matrix")


class _Tie(NamedTuple):
    source: int
    target: int
    weight: float
    relation: str | None
    section: str


def _rows(text: str) -> Iterator[tuple[str, list[str], int, list[str]]]:
    """Each line's section, that section's heading, the line's number in it (0 is the heading),
    and its words."""
    section, heading, number = "network", list[str](), 0
    for line in text.split("\n"):
        words = [inside or bare for inside, bare in _WORDS.findall(line)]
        if not words or line.lstrip().startswith(("%", "#")):
            continue
        if line.lstrip().startswith("*"):
            section, heading, number = words[0][1:].lower(), words[1:], -1
            if section not in (*_SECTIONS, "network"):
                raise ValueError(f"it has the section {quoted(words[0])}. Save the network alone")
        number += 1
        yield section, heading, number, words


def _ties(
    section: str, number: int, words: list[str], first_mode: int
) -> list[tuple[int, int, float]]:
    if section == "matrix":
        cells = enumerate(map(float, words), first_mode + 1)
        return [(number, column, weight) for column, weight in cells if weight]
    if section.endswith("list"):
        return [(int(words[0]), abs(int(word)), 1.0) for word in words[1:]]
    has_weight = len(words) > 2 and re.match(r"[-+.\d]", words[2])
    return [(int(words[0]), int(words[1]), float(words[2]) if has_weight else 1.0)]


def _parse(text: str) -> tuple[int, bool, dict[int, str], list[_Tie]]:
    """The number of vertices, whether they are of two kinds, their labels, and the ties."""
    count, first_mode, labels, ties = None, 0, {}, []
    for section, heading, number, words in _rows(text):
        if section == "vertices" and not number:
            if count is not None:
                raise ValueError("it holds several networks. Save each in a file of its own")
            count, first_mode = require_declarable(int(heading[0])), int([*heading, "0"][1])
        elif section == "vertices":
            labels[int(words[0])] = [*words, words[0]][1]
        elif number and section != "network":
            relation = heading[-1].lstrip(":") if heading and heading[0].startswith(":") else None
            if re.fullmatch(r"\d+:", words[0]):
                relation = words.pop(0)[:-1]
            ties += [_Tie(*t, relation, section) for t in _ties(section, number, words, first_mode)]
    return count or 0, bool(first_mode), labels, ties


def read_pajek(text: str) -> Network:
    count, two_kinds, labels, ties = _parse(text)
    ids = range(1, count + 1)
    for node in (*labels, *(end for tie in ties for end in tie[:2])):
        if node not in ids:
            raise ValueError(f"it has {count:,} vertices, but refers to vertex {node}")
    if directed := any(tie.section.startswith("arcs") for tie in ties):
        mutual = [tie for tie in ties if tie.section.startswith("edges")]
        ties += [tie._replace(source=tie.target, target=tie.source) for tie in mutual]
    kept = _Tie._fields[: 3 + any(tie.relation for tie in ties)]
    in_matrix = {tie[:2] for tie in ties if tie.section == "matrix" and not two_kinds}
    names = [labels.get(node, str(node)) for node in ids] if labels else []
    by_label = {"the label": names} if len(set(names)) == count else {}
    return Network(
        {name: [getattr(tie, name) for tie in ties] for name in kept},
        {"id": ids} | ({"label": names} if names and not by_label else {}),
        directed=directed,
        one_way=any((b, a) not in in_matrix for a, b in in_matrix),
        namings=by_label | {"the vertex number": ids},
    )
