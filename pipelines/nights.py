"""A gate with a history over many nights on Twitch, and on some bad ones. Needs NIRD_SCALE_DATA.

Each night a few edges and users come and go, and a few users' values change. No change is lasting.
"""

import argparse
import tempfile

import numpy as np
from scipy import sparse

import nird_scale as ns

from .networks import attributes, network
from .study import markdown

CHURN = 0.02  # of the edges, of the users, and of the values
CHECKS = [
    {"name": name, "x": f"neighbors({name})", "y": name, "expect": "dependent", "max_change": 0.2}
    for name in ("mature", "days")
]
BAD = {
    "a third of the labels scrambled": {"scrambled": 1 / 3},
    "half of the edges lost": {"lost": 0.5},
}


def tables(seed: int, scrambled: float = 0.0, lost: float = 0.0) -> dict:
    w, rng = network("twitch"), np.random.default_rng(seed)
    ends = np.array(sparse.triu(w.adjacency).nonzero())
    new = rng.integers(w.n, size=(2, int(CHURN * ends.shape[1])))
    ends = np.hstack([ends[:, rng.random(ends.shape[1]) >= CHURN + lost], new])
    nodes, here = {"id": np.arange(w.n)}, rng.random(w.n) >= CHURN
    for name, more in (("mature", scrambled), ("days", 0)):
        nodes[name] = values = attributes("twitch")[name].copy()
        rows = np.flatnonzero(rng.random(w.n) < CHURN + more)
        values[rows] = values[rng.permutation(rows)]
    edges = dict(zip(("source", "target"), ends[:, here[ends].all(axis=0)]))
    return {"edges": edges, "nodes": {name: values[here] for name, values in nodes.items()}}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=100)
    nights = parser.parse_args(argv).nights
    with tempfile.TemporaryDirectory() as history:

        def fails(seed: int, **harm: float) -> bool:
            checks = {"history": history, "graph": tables(seed, **harm), "test": CHECKS}
            return not ns.run_checks(checks).passed

        rows = [("ordinary", nights, sum(map(fails, range(nights))))]
        for name, harm in BAD.items():
            seeds = range(nights, nights + max(nights // 10, 1))
            runs = np.array([[fails(seed, **harm) for _ in range(2)] for seed in seeds])
            rows += [
                (name, len(runs), runs[:, 0].sum()),
                ("and run again", len(runs), runs[:, 1].sum()),
            ]
    print(markdown(["night", "runs", "failed"], rows))


if __name__ == "__main__":
    main()
