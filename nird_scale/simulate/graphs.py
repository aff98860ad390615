"""Random graphs, as arrays of edges between nodes numbered from 0."""

import numpy as np

MODELS = ("barabasi-albert", "erdos-renyi", "block", "heavy-tailed")
BLOCK_SIZE = 200  # nodes in one community of the block model
_INSIDE = 0.9  # the share of its edges that stay inside a community
_TAIL = 2.5  # P(degree > d) falls as d ** -(_TAIL - 1)


def barabasi_albert(nodes: int, edges: int, rng: np.random.Generator) -> np.ndarray:
    """Each node links to earlier ones in proportion to their degree, by copying an earlier end."""
    source = 1 + np.arange(edges) * (nodes - 1) // edges
    earlier = 2 * np.searchsorted(source, source)  # ends of the edges of earlier nodes
    copied = (rng.random(edges) * earlier).astype(np.int64)
    first = earlier == 0
    while (open_ends := np.flatnonzero((copied % 2 == 1) & ~first[copied // 2])).size:
        copied[open_ends] = copied[copied[open_ends] // 2]
    target = np.where(first | (copied % 2 == 1), 0, source[copied // 2])
    return np.column_stack([source, target])


def erdos_renyi(nodes: int, edges: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(nodes, size=(edges, 2))


def block(nodes: int, edges: int, rng: np.random.Generator) -> np.ndarray:
    source, target = rng.integers(nodes, size=(2, edges))
    communities = max(nodes // BLOCK_SIZE, 2)
    community = source % communities
    members = -(-(nodes - community) // communities)
    inside = community + communities * rng.integers(members)
    return np.column_stack([source, np.where(rng.random(edges) < _INSIDE, inside, target)])


def heavy_tailed(nodes: int, sources: range, edges: int, rng: np.random.Generator) -> np.ndarray:
    """Edges from some nodes to targets of power-law popularity. Parts are drawn independently."""
    source = rng.integers(sources.start, sources.stop, size=edges)
    target = (nodes * rng.random(edges) ** ((_TAIL - 1) / (_TAIL - 2))).astype(np.int64)
    return np.column_stack([source, target])


def distinct(pairs: np.ndarray, nodes: int) -> np.ndarray:
    """Without self loops and repeats."""
    pairs = np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1)
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] * nodes + pairs[:, 1]), nodes))
