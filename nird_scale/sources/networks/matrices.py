"""Adjacency matrices in files: Matrix Market, and a square table of 0 and 1."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, quoted
from ..table import Table
from .network import Network, from_matrix, require_declarable

_SCAN_BYTES = 1 << 22
_LEAST_MATRIX = 4  # columns; a narrower table of 0 and 1 is more likely a list of edges
_MATRIX_SHARE = 0.6  # of its cells that are 0 or 1, in a table that was meant as a matrix


def read_matrix_market(text: str) -> Network:
    from scipy import io as scipy_io

    data = re.sub(r"(?i)\A\s*%+\s?MatrixMarket", "%%MatrixMarket", text).encode()
    rows, columns, entries, _, kind, _ = scipy_io.mminfo(io.BytesIO(data))
    require_declarable(max(rows, columns))
    if kind == "complex" or b"\0" in data:
        raise ValueError("its entries are not real numbers")
    if entries > len(data):
        raise ValueError(f"it declares {entries:,} entries, and is too short for them")
    network = from_matrix(scipy_io.mmread(io.BytesIO(data)), 1)
    ids = network.nodes["id"]
    return replace(network, namings={"the row from 1": ids, "the row from 0": ids - 1})


def as_matrix(table: Table) -> Any:
    """A text table that is a square matrix of 0 and 1, as a sparse array; else None."""
    names = [name for name in table.names if name != table.index]
    if (
        len(names) < _LEAST_MATRIX
        or len(table.stamps) != 1
        or len(table.untyped) < len(names)
        or table.unusable
    ):
        return None
    import polars as pl
    from scipy import sparse

    blocks, odd = [], None
    for batch in (each for piece in table.pieces for each in piece.batches(names, _SCAN_BYTES)):
        cells = pl.DataFrame(batch).select(pl.all().cast(pl.Float64, strict=False)).to_numpy()
        if (plain := (cells == 0) | (cells == 1)).mean() < _MATRIX_SHARE:
            return None
        if not plain.all():
            row, column = np.argwhere(~plain)[0].tolist()
            odd = quoted(batch[column][row].as_py() or "")
        blocks.append(sparse.csr_array(cells == 1))
    if sum(block.shape[0] for block in blocks) != len(names):
        return None
    if odd:
        raise InputError(
            f"{table.label} looks like an adjacency matrix, but holds {odd} besides 0 and 1. Recode "
            "it, or load it and pass the matrix to read_graph."
        )
    if table.has_header:
        raise InputError(
            f"{table.label} looks like an adjacency matrix with named rows or columns. Save it "
            "without the names, in the order of the node table, or as a list of edges."
        )
    return sparse.vstack(blocks)
