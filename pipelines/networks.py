"""The real networks that have attributes, found under NIRD_SCALE_DATA.

Nodes are numbered from 0, edges are taken as undirected, and nodes without edges are left out.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from .worlds import Columns, World, find_file

Tables = tuple[pl.DataFrame, pl.DataFrame]  # the two ends of each edge; the id and the attributes


def _twitch(language: str, folder: Path) -> Tables:
    nodes = pl.read_csv(folder / f"{language}_target.csv").with_columns(
        pl.col("views").log1p().alias("log views")
    )
    return pl.read_csv(folder / f"{language}_edges.csv"), nodes.select(
        "new_id", "views", "log views", "days", "mature", "partner"
    )


def _wikipedia(folder: Path) -> Tables:
    nodes = pl.read_csv(folder / "chameleon_target.csv").rename({"target": "traffic"})
    return pl.read_csv(folder / "chameleon_edges.csv"), nodes


def _counties(folder: Path) -> Tables:
    return pl.read_csv(folder / "edges.csv"), pl.read_csv(folder / "nodes.csv")


def _labelled(edges: str, nodes: str, name: str, header: bool, folder: Path) -> Tables:
    links, labels = (
        pl.read_csv(folder / f, separator=" ", has_header=header) for f in (edges, nodes)
    )
    return links, labels.select(pl.nth(0), pl.nth(1).cast(pl.String).alias(name))


def _farmers(folder: Path) -> Tables:
    file = folder / "cai.main.tsv"  # its header lacks a name for R's row names
    names = ["row", *file.read_text("utf-8").split("\n")[0].replace('"', "").split("\t")]
    options = {"separator": "\t", "has_header": False, "skip_rows": 1, "null_values": "NA"}
    nodes = pl.read_csv(file, new_columns=names, infer_schema_length=None, **options)
    return pl.read_csv(folder / "edges.csv"), nodes.select("id", "takeup_survey", "age", "village")


def _airports(folder: Path) -> Tables:
    options = {"has_header": False, "null_values": "\\N", "infer_schema_length": None}
    routes, airports = (
        pl.read_csv(folder / f"{name}.dat", **options) for name in ("routes", "airports")
    )
    return routes[:, [3, 5]], airports.select(pl.nth(0), latitude=pl.nth(6), altitude=pl.nth(8))


def _heroes(folder: Path) -> Tables:
    edges, nodes = (
        pl.read_csv(folder / f"marvel-bimodal-{name}.csv") for name in ("edges", "nodes")
    )
    return edges, nodes.select("ID", "type")


def _girls(folder: Path) -> Tables:
    nodes = pl.read_csv(folder / "nodes_1-2.csv")
    return pl.read_csv(folder / "edges_1-2.csv"), nodes.select(
        "id", alcohol="alcohol_categorical_after", smoking="smoke_binary_after"
    )


def _parquet(name: str, *columns: str) -> tuple[str, Callable[[Path], Tables]]:
    def read(folder: Path) -> Tables:
        edges, nodes = (pl.read_parquet(folder / f"{name}_{t}.parquet") for t in ("edges", "nodes"))
        ends = edges.select("source", "target").cast(nodes["id"].dtype)
        return ends, nodes.select("id", *columns)

    return f"{name}_nodes.parquet", read


# A file that marks each folder, and what reads it.
NETWORKS: dict[str, tuple[str, Callable[[Path], Tables]]] = {
    "twitch": ("ENGB_target.csv", functools.partial(_twitch, "ENGB")),
    "wikipedia": ("chameleon_target.csv", _wikipedia),
    "counties": ("counties/nodes.csv", _counties),
    "cora": (
        "cora_labels.txt",
        functools.partial(_labelled, "cora_edgelist.txt", "cora_labels.txt", "topic", False),
    ),
    "email": (
        "email-Eu-core.txt",
        functools.partial(
            _labelled,
            "email-Eu-core.txt",
            "email-Eu-core-department-labels.txt",
            "department",
            True,
        ),
    ),
    "farmers": ("cai.main.tsv", _farmers),
    "airports": ("airports.dat", _airports),
    "marvel": ("marvel-bimodal-nodes.csv", _heroes),
    "s50": ("nodes_1-2.csv", _girls),
    "twitch ES": ("ES_target.csv", functools.partial(_twitch, "ES")),
    "crocodile": _parquet("crocodile", "traffic"),
    "pages": _parquet("pages", "page_type"),
    "county panel": _parquet("county", "unemployment_2017", "unemployment_2018"),
    "kfamily": _parquet("kfamily", "toa", "village"),
    "ghana": _parquet("ghana", "growth"),
    "france": _parquet("france", "emploidur"),
    "ciao": _parquet("ciao", "mean_rating"),
}


def _file(name: str) -> Path | None:
    return find_file(os.environ.get("NIRD_SCALE_DATA"), NETWORKS[name][0])


def is_available(name: str) -> bool:
    return _file(name) is not None


@functools.cache
def _read(name: str) -> tuple[World, Columns]:
    edges, nodes = NETWORKS[name][1](_file(name).parent)
    ids = nodes[:, 0].implode()
    edges = edges[:, :2].filter(pl.nth(0).is_in(ids), pl.nth(1).is_in(ids), pl.nth(0) != pl.nth(1))
    linked, ends = np.unique(edges.to_numpy(), return_inverse=True)
    nodes = nodes[np.argsort(nodes[:, 0].to_numpy())].filter(pl.nth(0).is_in(linked.tolist()))
    columns = {each.name: each.to_numpy() for each in nodes.get_columns()[1:]}
    columns = {k: v.astype(str) if v.dtype == object else v for k, v in columns.items()}
    return World.of(ends.reshape(-1, 2), len(linked)), columns


def network(name: str) -> World:
    return _read(name)[0]


def attributes(name: str) -> Columns:
    return _read(name)[1]
