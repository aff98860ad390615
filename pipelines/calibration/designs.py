"""The designs of ordinary studies: regions, classes, trends, hubs, gaps and long tails."""

import functools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import nird_scale as ns

from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import World, row_means, standard, world
from .marginal import TRIALS
from .scoring import Draw, score
from .trials import SPILLOVER

_SIDE = 50  # of the lattice
_PUPILS, _CLASS, _FRIENDS = 3000, 20, 3
_SLOPE = 0.3  # of a peer effect
_POWER_SHARE = 1 / 3  # of the trials, where the effect's slope is not what is scored


def _with_effect(w: World, x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> dict:
    effect = SPILLOVER / np.sqrt(w.n) * y.std() * standard(w.mean @ x)
    return {"y": y} | ({"y1": y + effect} if rng.random() < _POWER_SHARE else {})


def regions(count: int | None, rng: np.random.Generator) -> Draw:
    """Noise against the neighbours' state, or their region among so many around random centres."""
    w = network("counties")
    region = (
        w.nearest(rng.choice(w.n, count, replace=False))
        if count
        else attributes("counties")["state"]
    )
    numbers = np.unique(region, return_inverse=True)[1]
    outcomes = _with_effect(w, rng.normal(size=w.n)[numbers], rng.normal(size=w.n), rng)
    return Draw(w.graph, {"x": region.astype(str)} | outcomes)


def unlike_neighbours(rng: np.random.Generator) -> Draw:
    w, y = network("twitch"), attributes("twitch")["log views"]
    x = w.autocorrelated(0.7, rng)
    return Draw(w.graph, {"x": x} | _with_effect(w, x, y, rng))


def long_tailed_x(rng: np.random.Generator) -> Draw:
    """Twitch's views, shuffled, with a linear effect of five standard errors."""
    w, x = network("twitch"), rng.permutation(attributes("twitch")["views"])
    slope, y = 5 / np.sqrt(w.n) / (w.mean @ x).std(), rng.normal(size=w.n)
    return Draw(
        w.graph, {"x": x, "y": y, "y1": y + slope * (w.mean @ x)}, slopes={"y": 0, "y1": slope}
    )


@functools.cache
def plane(kind: str) -> tuple[World, np.ndarray]:
    if kind == "lattice":
        places = np.column_stack(np.divmod(np.arange(_SIDE**2), _SIDE)) * 1.0
        return World.of(KDTree(places).query_pairs(1, output_type="ndarray"), _SIDE**2), places
    places = np.random.default_rng(0).random((_SIDE**2, 2))
    nearest = KDTree(places).query(places, 7)[1]
    edges = np.column_stack([np.repeat(nearest[:, 0], 6), nearest[:, 1:].ravel()])
    return World.of(edges, len(places)), places


def trends(kind: str, size: float, rng: np.random.Generator) -> Draw:
    """x and y each follow a trend of their own, of this size beside noise of size 1."""
    w, places = plane(kind)
    x, y = (size * standard(places @ rng.normal(size=2)) + rng.normal(size=w.n) for _ in "xy")
    return Draw(w.graph, {"x": x} | _with_effect(w, x, y, rng))


@functools.cache
def _school(kind: str) -> tuple[ns.Graph, sparse.csr_array, np.ndarray]:
    """The graph, the mean over friends and each node's class. Pupils name friends in their class."""
    if kind == "counties":
        return network(kind).graph, network(kind).mean, attributes(kind)["state"]
    rng = np.random.default_rng(0)
    sizes = {"uneven": rng.integers(5, 41, 135), "small": np.full(500, 6)}.get(
        kind, np.full(_PUPILS // _CLASS, _CLASS)
    )
    room = np.repeat(np.arange(len(sizes)), sizes)
    source = np.repeat(np.arange(len(room)), 1 if kind == "small" else _FRIENDS)
    target = (np.cumsum(sizes) - sizes)[room[source]] + rng.integers(sizes[room[source]])
    source, target = source[source != target], target[source != target]
    links = sparse.csr_array((np.ones(len(source)), (source, target)), (len(room),) * 2)
    links = (links if kind == "directed" else links + links.T) > 0
    graph = ns.read_graph(
        {"source": source, "target": target},
        {"id": np.arange(len(room))},
        directed=kind == "directed",
    )
    return graph, row_means(links * 1.0), room.astype(str)


def peers(kind: str, shared: float, rng: np.random.Generator) -> Draw:
    """y follows a node's own x and, as far as `shared`, its class does both. The class is given."""
    graph, mean, room = _school(kind)
    numbers = np.unique(room, return_inverse=True)[1]
    x, noise = shared * rng.normal(size=(2, len(room)))[:, numbers] + rng.normal(
        size=(2, len(room))
    )
    columns = {"x": x, "room": room, "y": x + noise, "y1": x + noise + _SLOPE * (mean @ x)}
    return Draw(graph, columns, given=["room"], slopes={"y": 0, "y1": _SLOPE})


def own_neighbours(kind: str, rng: np.random.Generator) -> Draw:
    graph, _, room = _school(kind)
    return Draw(graph, {"room": room, "y": rng.normal(size=len(room))}, "neighbors(y)", ["room"])


def numbered_groups(kind: str, rng: np.random.Generator) -> Draw:
    """Classes drive both x and y, and are given as whole numbers."""
    graph, _, room = _school(kind)
    numbers = np.unique(room, return_inverse=True)[1]
    x, y = rng.normal(size=len(room))[numbers] + rng.normal(size=(2, len(room)))
    code = 1000 + rng.permutation(numbers.max() + 1)[numbers]
    return Draw(graph, {"x": x, "y": y, "code": code}, given=["x", "code"])


def missing_neighbours(graph: str, rho: float, rng: np.random.Generator) -> Draw:
    """40% of x is missing at random, and y1 follows the mean of all of it."""
    w = network(graph) if graph == "twitch" else world(graph, 5000)
    x, y = w.autocorrelated(rho, rng) if rho else rng.normal(size=w.n), rng.normal(size=w.n)
    columns = {
        "x": np.where(rng.random(w.n) < 0.4, np.nan, x),
        "y": y,
        "y1": y + 0.5 * (w.mean @ x),
    }
    return Draw(w.graph, columns, slopes={"y": 0, "y1": 0.5})


def models() -> dict[tuple[str, str], Callable[[np.random.Generator], Draw]]:
    real = is_available("counties") and is_available("twitch")
    schools = ["equal", "uneven", "directed", "small", *["counties"] * real]
    found: dict = {}
    if real:
        found["a regional label", "states"] = partial(regions, None)
        found |= {("a regional label", f"{k} regions"): partial(regions, k) for k in (20, 60, 200)}
        found["unlike neighbours", "twitch"] = unlike_neighbours
        found["a long-tailed x", "twitch"] = long_tailed_x
    for kind in schools:
        found["y on the neighbours' y, given the class", kind] = partial(own_neighbours, kind)
        found["y follows its own x, given the class", kind] = partial(peers, kind, 0)
    for kind in ("uneven", "small"):
        found["and the class drives both", kind] = partial(peers, kind, 1)
    for kind in ("lattice", "nearest neighbours"):
        found |= {(f"trends of size {s}", kind): partial(trends, kind, s) for s in (1, 0.3, 0.15)}
    found |= {
        ("numbered groups", kind): partial(numbered_groups, kind) for kind in ("equal", "uneven")
    }
    gaps = [("erdos-renyi", 0), ("geometric", 0.7), *[("twitch", 0)] * real]
    for graph, rho in gaps:
        name = "missing neighbours" + ", autocorrelated x" * bool(rho)
        found[name, graph] = partial(missing_neighbours, graph, rho)
    return found


def trial(model: Callable[[np.random.Generator], Draw], rng: np.random.Generator) -> dict:
    return score(model(rng), rng)


def cells(quick: bool) -> list[Cell]:
    return [
        Cell({"model": name, "graph": graph}, partial(trial, model), 1 if quick else TRIALS)
        for (name, graph), model in models().items()
    ]
