"""Reference jobs that reach every case of the null and of the slope, with the passes that they take.

`python -m tests.references` prints all their figures with every digit. A change that should leave
results alone must leave that output alone, on one machine.
"""

import contextlib
import functools
import hashlib
import json
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import nird_scale as ns
from nird_scale.runtime.executor import Executor

MEAN = "neighbors({})".format
TESTS = {
    "independent": ("plane", MEAN("noise"), "other_noise"),
    "smooth x": ("plane", MEAN("smooth"), "noise"),
    "smooth y": ("plane", MEAN("noise"), "other_smooth"),
    "smooth y, sides swapped": ("plane", "other_smooth", MEAN("noise")),
    "smooth y, two steps": ("plane", "neighbors(noise, hops=2)", "other_smooth"),
    "both smooth": ("plane", MEAN("smooth"), "other_smooth"),
    "both smooth, sides swapped": ("plane", "other_smooth", MEAN("smooth")),
    "both smooth, own columns": ("plane", "smooth", "other_smooth"),
    "both smooth, labels": ("plane", MEAN("band"), "other_band"),
    "both smooth, a flag": ("plane", MEAN("high"), "other_smooth"),
    "slow modes": ("plane", MEAN("wave"), "other_wave"),
    "own neighbours": ("plane", MEAN("smooth"), "smooth"),
    "a shared column": ("plane", "neighbors(smooth, hops=2)", "smooth"),
    "nested": ("plane", "neighbors(noise, nested=true)", "other_smooth"),
    "stars": ("stars", MEAN("noise"), "other_noise"),
    "gaps": ("plane", MEAN("gappy"), "other_smooth", None, {"where": "other_noise > -1"}),
    "given a number": ("plane", MEAN("noise"), "other_noise", "noise"),
    "given, smooth y": ("plane", MEAN("coin"), "spend", "coin"),
    "given, both smooth": ("plane", MEAN("smooth"), "other_smooth", ["smooth", "band"]),
    "given a mean": ("plane", MEAN("noise"), "other_smooth", [MEAN("echo"), "degree()"]),
    "weighted and directed": ("arrows", MEAN("smooth"), "other_smooth"),
    "exact": ("small", MEAN("noise"), "other_noise", None, {"method": "exact"}),
    "small and smooth": ("small", MEAN("smooth"), "other_smooth"),
    "permutation": ("plane", MEAN("noise"), "other_smooth", None, {"null": "permutation"}),
    "permutation of a mean": ("small", MEAN("noise"), MEAN("coin"), None, {"null": "permutation"}),
    "binned": ("plane", MEAN("smooth"), "other_smooth", "noise", {"null": "binned"}),
    "several chunks": ("large", MEAN("noise"), "other_noise"),
    "several chunks, both smooth": ("large", MEAN("smooth"), "other_smooth"),
}
EXPERIMENTS = {
    "experiment": ("plane", "coin", "spend"),
    "experiment, adjusted": ("plane", "coin", "spend", "noise", {"strata": "band", "by": "high"}),
    "experiment by cluster": ("plane", "by_cell", "spend", None, {"clusters": "cell"}),
    "experiment, focal": ("plane", "coin", "spend", None, {"focal": "auto"}),
}
JOBS = [*TESTS, *EXPERIMENTS, "screen"]
# On a cluster each pass is a round trip, so a change that needs more must raise its ceiling here.
# A result that is only just significant takes about twenty more, for the check of trends.
MOST_PASSES = {
    "independent": 16,
    "smooth x": 16,
    "smooth y": 24,
    "smooth y, sides swapped": 43,
    "smooth y, two steps": 40,
    "both smooth": 47,
    "both smooth, sides swapped": 55,
    "both smooth, own columns": 37,
    "both smooth, labels": 35,
    "both smooth, a flag": 47,
    "slow modes": 83,
    "own neighbours": 16,
    "a shared column": 28,
    "nested": 18,
    "stars": 15,
    "gaps": 27,
    "given a number": 21,
    "given, smooth y": 29,
    "given, both smooth": 70,
    "given a mean": 64,
    "weighted and directed": 93,
    "exact": 68,
    "small and smooth": 50,
    "permutation": 14,
    "permutation of a mean": 16,
    "binned": 80,
    "several chunks": 39,
    "several chunks, both smooth": 47,
    "experiment": 29,
    "experiment, adjusted": 98,
    "experiment by cluster": 27,
    "experiment, focal": 30,
    "screen": 67,
}


@functools.cache
def tables(shape):
    n, rng = {"small": 300, "large": 70_000}.get(shape, 2000), np.random.default_rng(0)
    points = rng.random((n, 2))
    pairs = np.array(sorted(KDTree(points).query_pairs(np.sqrt(3 / n))))
    if shape == "stars":
        pairs = np.column_stack([np.arange(5, n), np.arange(5, n) % 5])
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), (n, n))
    links = links + links.T
    mean = sparse.diags_array(1 / np.maximum(links.sum(axis=1), 1)) @ links
    noise = rng.normal(size=(n, 7))
    smooth = noise[:, 2:4]
    for _ in range(30):
        smooth = noise[:, 2:4] + 0.9 * (mean @ smooth)
    wave, coin = np.sin(9 * points).prod(axis=1), rng.integers(2, size=n)
    cell = (points * 8).astype(int) @ [8, 1]
    bands = np.digitize(smooth, [-1, 1]).astype(str)
    nodes = {
        "id": np.arange(n),
        "noise": noise[:, 0],
        "other_noise": noise[:, 1],
        "echo": noise[:, 0] + noise[:, 6],
        "gappy": np.where(rng.random(n) < 0.2, np.nan, noise[:, 0]),
        "smooth": smooth[:, 0],
        "other_smooth": smooth[:, 1],
        "high": smooth[:, 0] > 0,
        "band": bands[:, 0],
        "other_band": bands[:, 1],
        "wave": wave + 0.8 * noise[:, 4],
        "other_wave": wave + 0.8 * noise[:, 5],
        "coin": coin,
        "cell": cell,
        "by_cell": rng.integers(2, size=64)[cell],
        "spend": coin + 0.5 * (mean @ coin) + smooth[:, 1],
    }
    source, target = rng.permuted(pairs, axis=1).T
    return {"source": source, "target": target, "w": rng.lognormal(0, 0.5, len(pairs))}, nodes


@contextlib.contextmanager
def counting_passes():
    """Yields a list that gets the name of each round of tasks that is waited for."""
    names, sums = [], Executor.sums

    def counted(self, name, *arguments, **options):
        names.append(name)
        return sums(self, name, *arguments, **options)

    with mock.patch.object(Executor, "sums", counted):
        yield names


def run(name):
    """The figures of a job on a new store, and its passes."""
    shape, *arguments = (TESTS | EXPERIMENTS).get(name, ["plane"])
    reading = {"weight": "w", "directed": True} if shape == "arrows" else {}
    graph = ns.read_graph(*tables(shape), **reading)
    options = arguments.pop() if len(arguments) == 4 else {}
    with counting_passes() as passes:
        if name == "screen":
            table = ns.screen(graph, [MEAN("noise"), MEAN("smooth")], ["spend", "other_noise"])
            return table.select("statistic", "pvalue", "slope", "slope_stderr").to_dicts(), passes
        result = (ns.independence_test if name in TESTS else ns.spillover)(
            graph, *arguments, **options
        )
    return result, passes


def figures(result):
    if isinstance(result, list):
        return {"rows": result}
    kept = ("statistic", "pvalue", "effect", "slope", "naive", "direct", "indirect", "total")
    return {k: v for k, v in result.to_dict().items() if k in (*kept, "n", "dropped", "null")}


if __name__ == "__main__":
    for name in JOBS:
        result, passes = run(name)
        draws = getattr(result, "null_distribution", np.zeros(0)).tobytes()
        rest = sorted(getattr(result, "warnings", ())), hashlib.sha256(draws).hexdigest()[:16]
        print(name, len(passes), json.dumps([figures(result), *rest]), sep="\t")
