"""Three real panels, each beside pooled least squares with a dummy for each period."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

import nird_scale as ns
from nird_scale.views.sentences import number, with_span

from ..study import markdown
from ..worlds import find_file, row_means

Case = tuple[str, ns.InfluenceResult, float]


def least_squares(A: Any, y: np.ndarray, at_risk: np.ndarray | None = None) -> float:
    """y, of shape (periods, nodes), on the neighbours' mean before, its own past and the degree."""
    rows, degree = [], A.sum(axis=1)
    for t in range(1, len(y)):
        has = ~np.isnan(y[t - 1])
        mean = row_means(A * has) @ np.nan_to_num(y[t - 1])
        used = has & ~np.isnan(y[t]) & (A @ has > 0) & (True if at_risk is None else at_risk[t])
        columns = np.column_stack([y[t], mean, y[t - 1], degree])[used]
        rows += [columns - columns.mean(axis=0)] if used.any() else []
    stacked = np.concatenate(rows)
    return float(np.linalg.lstsq(stacked[:, 1:], stacked[:, 0])[0][0])


def _matrix(edges: pl.DataFrame, ids: pl.Series, directed: bool) -> Any:
    ends = [
        edges[end].replace_strict(ids, range(len(ids))).to_numpy() for end in ("source", "target")
    ]
    A = sparse.coo_array((1.0 * (ends[0] != ends[1]), tuple(ends)), (len(ids),) * 2)
    return 1.0 * (sparse.csr_array(A if directed else A + A.T) > 0)


def counties(folder: Path) -> Iterator[Case]:
    edges, nodes, years = (
        folder / f"county_{name}.parquet" for name in ("edges", "nodes", "years")
    )
    graph = ns.read_graph(edges, nodes, columns="id").with_series(years, time="year")
    table = pl.read_parquet(years).sort("year", "id")
    A = _matrix(pl.read_parquet(edges), ids := table["id"].unique().sort(), False)
    for name in ("unemployment", "income", "net_migration"):
        wide = table[name].to_numpy().reshape(-1, len(ids))
        yield f"US counties, {name}", ns.influence(graph, name), least_squares(A, wide)


def villages(folder: Path) -> Iterator[Case]:
    edges, nodes = (pl.read_parquet(folder / f"kfamily_{t}.parquet") for t in ("edges", "nodes"))
    graph = ns.read_graph(edges, nodes, directed=True)
    A, years, when = (
        _matrix(edges, nodes["id"], True),
        np.arange(1, 11)[:, None],
        nodes["toa"].to_numpy(),
    )
    line = least_squares(A, 1.0 * (when == years), when >= years)
    yield "Korean villages, family planning", ns.influence(graph, "toa", end=10), line
    yield "the same, given the village", ns.influence(graph, "toa", given="village", end=10), np.nan


def girls(folder: Path) -> Iterator[Case]:
    A = sparse.csr_array(np.loadtxt(folder / "s50-network1.dat"))
    for name in ("alcohol", "smoke", "sport"):
        waves = np.loadtxt(folder / f"s50-{name}.dat").T
        wave, girl = np.indices(waves.shape).reshape(2, -1)
        table = {"id": girl, "wave": wave + 1, name: waves.ravel()}
        graph = ns.read_graph(A, directed=True).with_series(table, time="wave")
        yield f"50 schoolgirls, {name}", ns.influence(graph, name), least_squares(A, waves)


def cases() -> Iterator[Case]:
    marks = {
        "county_years.parquet": counties,
        "kfamily_nodes.parquet": villages,
        "s50-smoke.dat": girls,
    }
    for mark, read in marks.items():
        if file := find_file(os.environ.get("NIRD_SCALE_DATA"), mark):
            yield from read(file.parent)


def table() -> str:
    rows = [
        (
            name,
            f"{found.pvalue:.2g}",
            with_span(found.slope),
            "" if np.isnan(line) else number(line, found.slope.stderr),
            with_span(found.same_period),
            f"`{found.verdict}`",
        )
        for name, found, line in cases()
    ]
    return markdown(["Data", "p", "Slope", "Least squares", "Placebo", "Verdict"], rows)
