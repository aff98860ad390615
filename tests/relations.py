"""Small graphs with weights, relations and two kinds of node."""

import numpy as np

from . import oracle

N, ITEMS = 50, 30


def without_returns(walks):
    return walks - np.diag(np.diag(walks))


def tables(seed):
    rng = np.random.default_rng(seed)
    source, target = oracle.random_graph(rng, N, 400)
    edges = {
        "source": source,
        "target": target,
        "w": rng.lognormal(0, 2, 400),
        "kind": rng.choice(["a", "b"], 400),
    }
    nodes = {
        "id": range(N),
        "x": rng.choice(list("pqr"), N),
        "y": rng.choice(list("st"), N),
        "z": rng.normal(size=N),
    }
    return edges, nodes


def shop(seed):
    rng = np.random.default_rng(seed)
    edges = {"user": rng.integers(N, size=150), "item": rng.integers(ITEMS, size=150)}
    users = {
        "user": range(N),
        "x": rng.choice(list("pqr"), N),
        "y": rng.choice(list("st"), N),
        "z": rng.normal(size=N),
    }
    items = {
        "item": range(ITEMS),
        "x": rng.choice(list("pq"), ITEMS),
        "brand": rng.choice(list("uvw"), ITEMS),
    }
    bought = np.zeros((N, ITEMS))
    bought[edges["user"], edges["item"]] = 1
    return edges, users, items, bought
