"""The warnings of a result: what a user should know before trusting it, and what to do."""

from functools import partial

import numpy as np

from ..errors import quoted
from ..query.plan import Plan
from ..stats.moments import cross
from ..stats.network import Covariance
from ..store.tiles import Step
from .features.centring import Side
from .nulls.basis import WHOLE_GRAPH
from .nulls.network import LONG_WALKS, basis_for
from .selection import Selection
from .workspace import Workspace

CLEAR = 3.0  # standard errors
_SMALL_GRAPH = 500
_DENSE = 0.1  # the share of all nodes that the average node is linked to
_STILL_GROWING = 1.4


def _leading(rows: np.ndarray) -> np.ndarray:
    return rows[:, :2]


def _resemblance(own: np.ndarray, back: np.ndarray) -> np.ndarray:
    products = np.einsum("ij,ij->i", own, back, dtype=float)
    return np.array([products.sum(), products @ products])


def autocorrelation(work: Workspace, side: Side) -> float:
    """Moran's I of the leading features, or 0 unless it is clearly positive."""
    passes, width = work.passes, min(side.width, 2)

    def compute() -> float:
        own = passes.derive("check neighbours", _leading, [side.sheet], passes.sheet(width, "f4"))
        (back,) = work.walker.backward("check neighbours", WHOLE_GRAPH, [own])
        total, squares = passes.total("check neighbours", _resemblance, [own, back])
        moran = total / side.scatter[:width].sum()
        # Each edge is in the sum twice, once from either end.
        return moran if total > CLEAR * np.sqrt(2 * squares) and moran > 0.01 else 0.0

    return passes.once(("autocorrelation", side.sheet.prefix), compute)


def about_shuffling(
    work: Workspace, null: str, text: str, moved: Side, fixed: Side | None
) -> list[str]:
    """`fixed` is given if it could have been shuffled as well: then either one being so will do."""
    moran = autocorrelation(work, moved)
    if not moran or (fixed is not None and not autocorrelation(work, fixed)):
        return []
    return [
        f"Neighbours resemble each other in {text} (autocorrelation {moran:.2f}), but "
        f"null='{null}' assumes that they do not, so the p-value may be far too small. Use "
        "null='network'."
    ]


def about_network(work: Workspace, nodes: Selection, estimate: Covariance) -> list[str]:
    warnings, manifest = [], work.stored.manifest
    if nodes.count < _SMALL_GRAPH:
        warnings.append(
            f"{nodes.count} nodes are too few for the network null to be precise: on a small graph "
            "it misses weak effects. If neighbours do not resemble each other, use null='permutation'."
        )
    if (density := 2 * manifest.degrees["pairs"] / manifest.nodes**2) > _DENSE:
        warnings.append(
            f"The graph is too dense for the network null: the average node is linked to "
            f"{density:.0%} of all nodes, so few neighbourhoods are independent. Keep the "
            "strongest ties only, or treat the p-value as rough."
        )
    if estimate.degenerate:
        warnings.append(
            "The graph has only a handful of distinct neighbourhoods, as stars and cliques do, so "
            "the network null may be unable to show any dependence. If neighbours do not resemble "
            "each other, use null='permutation' with one side a node's own column."
        )
    inflations = estimate.inflations
    if len(inflations) > len(LONG_WALKS) and inflations[-1] > _STILL_GROWING * inflations[-2]:
        warnings.append(
            "Both sides vary over whole regions of the graph, further than the network null can "
            "measure, so the p-value may be too small. If you know the communities or regions, "
            "add their label to given."
        )
    return warnings


def _degree_sums(mean: float, mask: np.ndarray, degrees: np.ndarray, rows: np.ndarray) -> tuple:
    centred = ((np.log1p(degrees) - mean) * mask).astype(rows.dtype)
    return cross(centred, rows)[0], cross(centred**2, rows**2).sum(), cross(centred, centred).sum()


def _total_log(mask: np.ndarray, degrees: np.ndarray) -> float:
    return float(np.log1p(degrees[mask]).sum())


def _follows_degree(work: Workspace, step: Step, side: Side, nodes: Selection) -> bool:
    passes, inputs = work.passes, [nodes.mask, work.walker.degrees(step)]

    def compute() -> bool:
        total = partial(passes.total, "check degree", _total_log, inputs)
        mean = passes.once(("log degree", step, nodes.fingerprint), total) / nodes.count
        sums, noise, spread = passes.total(
            "check degree", partial(_degree_sums, mean), [*inputs, side.sheet]
        )
        explained = sums @ sums
        return spread > 1e-9 and explained > max(
            4 * CLEAR * noise, 0.002 * spread * side.scatter.sum()
        )

    return passes.once(("follows degree", step, side.sheet.prefix), compute)


def about_degree(work: Workspace, plan: Plan, u: Side, v: Side, nodes: Selection) -> list[str]:
    step = basis_for(plan).step
    if any(not term.path and step in term.fields for term in plan.terms):
        return []
    if not all(_follows_degree(work, step, side, nodes) for side in (v, u)):
        return []
    return [
        "Degree is related to both x and y, which alone can make them dependent. To rule that "
        "out, add 'degree()' to given."
    ]


def about_inputs(work: Workspace, plan: Plan) -> list[str]:
    warnings = list(work.stored.notes)
    names = (field for term in plan.terms for field in term.fields if isinstance(field, str))
    for name in dict.fromkeys(names):
        column = work.stored.columns[name]
        if column.doubt:
            warnings.append(f"Check column {quoted(name)}: {column.doubt}.")
        if column.looks_like_codes:
            warnings.append(
                f"Column {quoted(name)} has a few whole numbers, which were taken as quantities. "
                "If they are codes, name it in categorical."
            )
    return warnings
