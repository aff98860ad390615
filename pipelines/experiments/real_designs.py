"""Two real experiments in two stages, and a made-up one on a real marketplace."""

import functools
import os

import numpy as np
import polars as pl
from scipy import sparse

import nird_scale as ns

from ..study import Cell, markdown
from ..worlds import World, find_file, standard
from .curves import RESPONSES, TRIALS, of_curve
from .trial import cell

TWO_STAGES = {
    "ghana": {
        "treatment": "treated",
        "outcome": "growth",
        "clusters": "constituency",
        "strata": "block",
    },
    "france": {"treatment": "assigned", "outcome": "emploidur", "clusters": "agency"},
}
_GHANA_RATE = 0.28  # 77 of the 276 areas in the chosen constituencies


def _tables(name: str) -> list[pl.DataFrame]:
    files = (
        find_file(os.environ.get("NIRD_SCALE_DATA"), f"{name}_{t}.parquet")
        for t in ("edges", "nodes")
    )
    return [pl.read_parquet(file) for file in files if file]


def two_stages(name: str) -> tuple[ns.SpilloverResult, dict[str, tuple[float, float]]]:
    """Our result, and the effects and standard errors of least squares with errors by cluster."""
    import pyfixest

    (edges, nodes), asked = _tables(name), TWO_STAGES[name]
    if name == "ghana":
        nodes = nodes.with_columns(saturation=_GHANA_RATE * pl.col("constituency_treated"))
    graph, z = ns.read_graph(edges, nodes), asked["treatment"]
    result = ns.spillover(graph, **asked, saturation="saturation")
    shares = graph.export(f"neighbors({z})").rename({f"neighbors({z})": "s"})
    table = nodes.join(shares, on="id").with_columns(
        pl.col("s").fill_null(0), linked=pl.col("s").is_not_null()
    )
    fixed = f" + linked | {asked['strata']}" if "strata" in asked else ""
    fit = pyfixest.feols(
        f"{asked['outcome']} ~ {z} + s{fixed}", table.to_pandas(), {"CRV1": asked["clusters"]}
    )
    linked, place = (
        table["linked"].mean(),
        [list(fit.coef().index).index(each) for each in (z, "s")],
    )
    values, covariance = fit.coef().to_numpy()[place], fit._vcov[np.ix_(place, place)]
    mixes = {"direct": [1, 0], "indirect": [0, linked], "total": [1, linked]}
    return result, {k: (values @ m, np.sqrt(m @ covariance @ m)) for k, m in mixes.items()}


def two_stage_table() -> str:
    rows = []
    for name in filter(_tables, TWO_STAGES):
        result, theirs = two_stages(name)
        for effect, pair in theirs.items():
            ours = (getattr(each, effect) for each in (result, result.curve))
            figures = *((each.value, each.stderr) for each in ours), pair
            rows.append([name, effect, *("{:.3f} ({:.3f})".format(*each) for each in figures)])
        rows.append([name, f"p = {result.pvalue:.2g}", *(each.code for each in result.warnings)])
    return markdown(["experiment", "effect", "line", "curve", "least squares"], rows)


@functools.cache
def _shop(measured: str) -> tuple[ns.Graph, World, pl.Series, pl.Series, np.ndarray]:
    """The graph, the links from measured to treated nodes, both kinds' ids, and the mean ratings."""
    edges, nodes = _tables("ciao")
    ends = ("source", "target") if measured == "users" else ("target", "source")
    edges = edges.select(source=ends[0], target=ends[1]).unique()
    kinds = [nodes.filter(pl.col("id").is_in(end.implode())).sort("id") for end in edges]
    places = [kind["id"].search_sorted(end).to_numpy() for kind, end in zip(kinds, edges)]
    links = World(sparse.csr_array((np.ones(len(edges)), places)))
    graph = ns.read_graph(edges, kinds[0].select("id"), target_nodes=kinds[1].select("id"))
    return (
        graph,
        links,
        kinds[0]["id"],
        kinds[1]["id"],
        standard(kinds[0]["mean_rating"].to_numpy()),
    )


def marketplace(measured: str, response: str, rng: np.random.Generator) -> dict[str, float]:
    graph, w, ids, treated_ids, base = _shop(measured)
    z, effect = rng.integers(2, size=len(treated_ids)), RESPONSES.get(response, lambda *_: 0 * base)
    graph = graph.with_attributes(
        {"id": ids, "y": base + effect(w, 0, z)}, target_nodes={"id": treated_ids, "z": z}
    )
    total = np.mean(effect(w, 0, 1 + 0 * z) - effect(w, 0, 0 * z))
    return of_curve(ns.spillover(graph, "z", "y", rng=rng), total=total)


def cells(quick: bool) -> list[Cell]:
    found = [
        cell(marketplace, quick, TRIALS, measured=measured, response=response)
        for measured in ("users", "products")
        for response in ("none", "straight", "wears off", "S-shaped")
    ]
    return found[: 1 if quick else None] if _tables("ciao") else []


if __name__ == "__main__":
    print(two_stage_table())
