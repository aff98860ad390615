"""Do the neighbours' vectors tell anything beyond a node's own? The peer is least squares on all numbers."""

import functools
from functools import partial

import numpy as np
import polars as pl
from scipy import linalg, stats

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell, markdown, rate
from ..worlds import World, standard, world

NODES, TRIALS = 20_000, 100
_Z = 2.8  # standard errors of least squares' F test at which the linear effect stands
_TOPICS = 12
# Real outcomes, against vectors that are drawn at random.
_REAL = {
    "log views": "twitch",
    "days": "twitch",
    "mature": "twitch",
    "traffic": "wikipedia",
    "hr90": "counties",
    "po90": "counties",
    "altitude": "airports",
    "latitude": "airports",
}
_REAL_EFFECT = 0.3  # standard deviations of a real outcome, added in a quarter of the trials
OUTCOMES = ("a curve of the own vector", "autocorrelated noise", "a linear effect")
SPREAD = "the neighbours' spread"


def smooth(w: World, length: int, rng: np.random.Generator) -> np.ndarray:
    """Every number is autocorrelated, and their variances fall as 1 / rank."""
    noise = values = rng.standard_normal((w.n, length), np.float32)
    for _ in range(6):
        values = noise + 0.9 * (w.mean @ values).astype(np.float32)
    return values * np.arange(1, length + 1, dtype=np.float32) ** -0.5


def topics(w: World, length: int, rng: np.random.Generator) -> np.ndarray:
    """Unit vectors around the centres of a few topics, which neighbours share."""
    topic = (smooth(w, _TOPICS, rng) * np.arange(1, _TOPICS + 1) ** 0.5).argmax(axis=1)
    values = rng.normal(size=(_TOPICS, length))[topic] + rng.normal(size=(w.n, length))
    return (values / np.linalg.norm(values, axis=1, keepdims=True)).astype(np.float32)


def directions(w: World, length: int, rng: np.random.Generator) -> np.ndarray:
    """Smooth, and of length 1. A node with few neighbours resembles them most."""
    values = smooth(w, length, rng)
    return values / np.linalg.norm(values, axis=1, keepdims=True)


VECTORS = {"smooth": smooth, "directions": directions, "topics": topics}


@functools.lru_cache(maxsize=1)
def _setting(graph: str, nodes: int, kind: str, length: int, draw: int) -> tuple:
    """The vectors, and orthonormal bases of the own ones and of what the neighbours' means add."""
    w = network(graph) if graph in _REAL.values() else world(graph, nodes)
    own, linked = VECTORS[kind](w, length, np.random.default_rng(draw)), w.degree > 0
    columns = np.hstack([np.ones((w.n, 1)), own, w.mean @ own])[linked]
    upper = linalg.cholesky(columns.T @ columns)
    basis = linalg.solve_triangular(upper, columns.T, trans="T").T
    return w, own, basis, w.graph.with_attributes({"id": np.arange(w.n), "x": own})


def _least_squares(basis: np.ndarray, y: np.ndarray) -> float:
    sums, (n, width) = basis.T @ y, basis.shape
    added, left = np.sum(sums[width // 2 + 1 :] ** 2), y @ y - sums @ sums
    return stats.f.sf(added / (width // 2) / (left / (n - width)), width // 2, n - width)


def _outcome(
    name: str, w: World, own: np.ndarray, basis: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each follows the node's own vector."""
    length = own.shape[1]
    index = standard(own @ rng.normal(size=length))
    y = index + (w.autocorrelated(0.8, rng) if name == OUTCOMES[1] else rng.normal(size=w.n))
    if name == OUTCOMES[0]:
        y += 0.5 * standard(index**2)
    elif name == OUTCOMES[2]:
        strength, direction = _Z * np.sqrt(2 * length) + _Z**2, rng.normal(size=length)
        direction *= np.sqrt(strength / (direction @ direction))
        y[w.degree > 0] += basis[:, length + 1 :] @ direction
    elif name == SPREAD:
        y += 0.1 * standard(w.mean @ own[:, 0] ** 2)
    return y


def trial(
    graph: str, nodes: int, kind: str, length: int, outcome: str, rng: np.random.Generator
) -> dict[str, float]:
    """Unless the outcome is real, one draw of the vectors serves all trials."""
    column, *given = outcome.split(", given ")
    draw = int(rng.integers(2**32)) if column in _REAL else 0
    w, own, basis, data = _setting(graph, nodes, kind, length, draw)
    y = 1.0 * attributes(graph)[column] if draw else _outcome(outcome, w, own, basis, rng)

    def test(y: np.ndarray) -> ns.IndependenceResult:
        with_y = data.with_attributes({"id": np.arange(w.n), "y": y})
        return ns.independence_test(with_y, "neighbors(x)", "y", ["x", *given])

    result = test(y)
    found = {
        "default": result.pvalue,
        "least squares": _least_squares(basis, y[w.degree > 0]),
        "grave": any(each.grave for each in result.warnings),
        "degree": any(each.code == "degree_confounding" for each in result.warnings),
    }
    if draw and rng.random() < 0.25:
        effect = standard(basis[:, length + 1 :] @ rng.normal(size=length))
        found["power"] = test(standard(y) + _REAL_EFFECT * effect).pvalue
    return found


def cells(quick: bool) -> list[Cell]:
    graphs = {"block": "smooth", "barabasi-albert": "topics"}
    settings = [
        (g, NODES, kind, d, y) for d in (64, 768) for g, kind in graphs.items() for y in OUTCOMES
    ]
    settings.append(("block", NODES, "smooth", 64, SPREAD))
    real = [(g, 0, kind, 64, y) for y, g in _REAL.items() for kind in ("topics", "directions")]
    real.append(("twitch", 0, "directions", 64, "log views, given degree()"))
    real.append(("twitch", 0, "topics", 768, "days"))
    settings += [each for each in real if is_available(each[0])]
    if quick:
        settings = [("block", 1200, "smooth", 8, OUTCOMES[0])]
    names = "graph", "nodes", "vectors", "length", "outcome"
    return [
        Cell(dict(zip(names, each)), partial(trial, *each), 2 if quick else TRIALS, batch=10)
        for each in settings
    ]


def table(trials: pl.DataFrame) -> str:
    keys, rows = ["graph", "vectors", "length", "outcome"], []
    for key, cell in trials.group_by(keys, maintain_order=True):
        ours, theirs, power, *warned = (
            cell.filter(method=m)["value"]
            for m in ("default", "least squares", "power", "grave", "degree")
        )
        shares = [f"{each.mean():.2f}" for each in warned]
        rows.append([*key, len(ours), rate(ours), rate(theirs), rate(power), *shares])
    head = "trials", "rejects", "least squares rejects", "power", "grave", "note on degree"
    return markdown([*keys, *head], rows)
