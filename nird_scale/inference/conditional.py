"""Conditional tests: regress both sides on Z, and compare what is left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.files import CHUNK_ROWS, Columns, Rows, chunks
from ..errors import InputError, quoted
from ..query.plan import Plan, Term
from ..stats import regression
from ..stats.features import outer_rows
from ..stats.regression import Design, Layout
from ..stats.strata import shared_misfit
from . import diagnostics
from .features.centring import Side, centre
from .features.embedding import spread_out
from .nulls.choice import Pair
from .selection import Compacted, Selection
from .workspace import Workspace

MAX_GIVEN_LEVELS = 3000
_PILOT = 1 << 15
_MODIFIERS = 6  # features of Z that multiply X
_MODIFIED = 3  # features of X that they multiply
_EXPLAINED = 1e-9  # the share of a side's variance that rounding leaves
_CHECKED_GROUPS = 16
_NODES_A_VARIABLE = 50


class Determined(InputError):
    """One side is a function of the conditioning variables."""


@dataclass(frozen=True)
class _Joined:
    parts: Sequence[Rows]

    @property
    def row_bytes(self) -> int:
        return 2 * sum(part.row_bytes for part in self.parts)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.hstack([part.read(start, stop) for part in self.parts])


@dataclass(frozen=True)
class _Positions:
    design: Design
    z: Rows
    indices: bool = True

    @property
    def row_bytes(self) -> int:
        return self.z.row_bytes

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.design.positions(
            np.nan_to_num(self.z.read(start, stop).astype(float)), self.indices
        )


def without_constants(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Plan, list[str]]:
    constant = [term for term in plan.given if work.centred(term, plan.kernel, nodes) is None]
    warnings = [
        f"{quoted(term.text)} is constant on the tested nodes, so it was left out of given."
        for term in constant
    ]
    return replace(plan, given=tuple(term for term in plan.given if term not in constant)), warnings


def _summaries(work: Workspace, plan: Plan, term: Term, side: Side, most: int) -> Columns:
    """A few plain numbers for a term: its numbers or their means, or else its leading features."""
    encoded = work.encoded(term, plan.kernel)
    if encoded.plain and encoded.plain[0].level is None:
        return replace(encoded.plain_rows, width=min(encoded.plain_rows.width, most))
    return Columns(side.sheet, 0, min(side.width, most))


def _given_rows(work: Workspace, plan: Plan, nodes: Selection) -> tuple[Layout, Rows]:
    numbers: list[Columns] = []
    labels, means = [], []
    for term in plan.given:
        if not term.path:
            values = work.values(term.fields[0])
            if values.levels is None:
                numbers.append(Columns(values.sheet, 0, 1))
            else:
                labels.append(values)
            continue
        for level in dict.fromkeys([replace(term, nested=False), term]):
            means.append(work.side("given", (level,), plan.kernel, nodes))
            numbers += [] if level.nested else [_summaries(work, plan, level, means[-1], 2)]
    levels = [each.levels for each in labels if each.levels is not None]
    if (count := sum(map(len, levels))) > MAX_GIVEN_LEVELS:
        raise InputError(
            f"The labels in given ({', '.join(each.name for each in labels)}) have {count:,} levels; "
            f"the limit is {MAX_GIVEN_LEVELS:,}. Group them, or test within some of them with where."
        )
    layout = Layout(sum(part.width for part in numbers), levels, [side.width for side in means])
    return layout, _Joined(
        [*numbers, *(each.sheet for each in labels), *(side.sheet for side in means)]
    )


def _fit(layout: Layout, sources: Sequence[Rows], nodes: Selection, seed: int) -> Design:
    z, targets, plain = (
        Compacted(rows, nodes).read(0, min(nodes.count, _PILOT)).astype(float) for rows in sources
    )
    plain = np.clip(plain, *np.quantile(plain, [0.001, 0.999], axis=0))
    return regression.fit_design(
        layout, z, targets, plain, nodes.count, np.random.default_rng([seed, 4])
    )


def _gram(design: Design, mask: np.ndarray, z: np.ndarray, targets: np.ndarray) -> tuple:
    return design.sums(
        z.compress(mask[:, 0], axis=0).astype(float), targets.compress(mask[:, 0], axis=0)
    )


def _residuals(
    design: Design, coefficients: np.ndarray, mask: np.ndarray, z: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    fitted = design.predict(z.compress(mask[:, 0], axis=0).astype(float), coefficients)
    return spread_out(
        (targets.compress(mask[:, 0], axis=0) - fitted).astype(targets.dtype), mask[:, 0]
    )


def _modified(weights: np.ndarray, u: np.ndarray, modifiers: np.ndarray) -> np.ndarray:
    return np.hstack([u, outer_rows(u[:, :_MODIFIED], modifiers * weights.astype(u.dtype))])


def _with_z_inside(work: Workspace, plan: Plan, u: Side, nodes: Selection) -> Side:
    """Ẍ: X beside X times leading features of Z, so that an effect whose sign flips is seen."""
    sides = [work.side("given", (term,), plan.kernel, nodes) for term in plan.given]
    chosen = [(side, rank) for rank in range(2) for side in sides if rank < side.width][:_MODIFIERS]
    weight = 0.5 * min(2 / len(chosen), 1) ** 0.25
    weights = np.array(
        [weight * np.sqrt(nodes.count / side.scatter[rank]) for side, rank in chosen]
    )
    modifiers = _Joined([Columns(side.sheet, rank, 1) for side, rank in chosen])
    out = work.passes.sheet(u.width + min(u.width, _MODIFIED) * len(chosen), u.sheet.dtype)
    work.passes.derive("residuals", partial(_modified, weights), [u.sheet, modifiers], out)
    side = centre(work.passes, out, nodes, u.sheet.dtype)
    work.passes.discard(out)
    return side or u


def residuals(work: Workspace, plan: Plan, pair: Pair, outcome: Columns) -> Pair:
    passes, nodes, sides = work.passes, pair.nodes, (pair.u, pair.v)
    layout, z = _given_rows(work, plan, nodes)
    leading = _Joined([Columns(side.sheet, 0, min(side.width, 3)) for side in sides])
    plain = _Joined(
        [_summaries(work, plan, t[0], side, 2) for t, side in zip((plan.x, plan.y), sides)]
    )
    fit = partial(_fit, layout, [z, leading, plain], nodes, plan.kernel.seed)
    pilot_bytes = (
        min(nodes.count, _PILOT) * (4 * z.row_bytes + 900) + 40 * sum(map(len, layout.levels)) ** 2
    )
    (design,) = work.runner.map("choose a basis", [fit], pilot_bytes)
    inputs = [nodes.mask, z, _Joined([pair.u.sheet, pair.v.sheet, outcome])]
    coefficients, used = passes.total(
        "regress on given", partial(_gram, design), inputs, design.work_bytes, regression.solve
    )
    if nodes.count - used < 4:
        raise InputError(
            f"given takes {used:.0f} degrees of freedom, and only {nodes.count} nodes are tested, so "
            "nothing is left to test with. Give fewer variables, or labels with fewer levels."
        )
    left = passes.sheet(pair.u.width + pair.v.width + outcome.width, pair.u.sheet.dtype)
    passes.derive("residuals", partial(_residuals, design, coefficients), inputs, left)
    found = []
    for name, side, first in (("x", pair.u, 0), ("y", pair.v, pair.u.width)):
        residual = centre(passes, Columns(left, first, side.width), nodes, left.dtype)
        if residual is None or residual.scatter.sum() < _EXPLAINED * side.scatter.sum():
            raise Determined(
                f"{name} is fully determined by given, so nothing of it is left to test. Take the "
                "variable that determines it out of given."
            )
        found.append(residual)
    outcome = Columns(left, left.width - outcome.width, outcome.width)
    u = _with_z_inside(work, plan, found[0], nodes)
    return Pair(
        u, found[1], nodes, nodes.count / (nodes.count - used), _Positions(design, z), outcome
    )


def _misfit(sources: Sequence[Rows], direction: np.ndarray, start: int, stop: int) -> np.ndarray:
    u, v, points = (rows.read(start, stop) for rows in sources)
    return shared_misfit(u, v, points, direction)


def about_fit(
    work: Workspace, plan: Plan, pair: Pair, cross: np.ndarray, pvalue: float
) -> list[str]:
    """A poor fit can only make a p-value too small, so only small ones get the costly check."""
    warnings = [
        f"{quoted(term.text)} has so many levels that it was projected, and is only partly "
        "accounted for. Group its levels."
        for term in plan.given
        if term.path and work.encoded(term, plan.kernel).projected
    ]
    if not isinstance(pair.coordinates, _Positions) or pair.coordinates.design.saturated:
        return warnings
    if len(plan.given) > 2 and pair.nodes.count < _NODES_A_VARIABLE * len(plan.given):
        warnings.append(
            f"{pair.nodes.count} nodes are few for {len(plan.given)} variables in given: the regression "
            "is too coarse to see much of how they act together, so the p-value may be too small. "
            "Give fewer variables."
        )
    if pvalue > 0.1:
        return warnings
    points = replace(pair.coordinates, indices=False)
    sources = [Compacted(rows, pair.nodes) for rows in (pair.u.sheet, pair.v.sheet, points)]
    size = np.linalg.norm(cross)
    calls = [
        partial(_misfit, sources, cross / size, *group)
        for group in chunks(pair.nodes.count)[:_CHECKED_GROUPS]
    ]
    need = min(pair.nodes.count, CHUNK_ROWS) * (4 * sum(rows.row_bytes for rows in sources) + 200)
    misfit, variance, rows = work.runner.sum("check the fit", calls, need)
    if (
        misfit > diagnostics.CLEAR * np.sqrt(variance)
        and misfit / rows > 0.1 * size / pair.nodes.count
    ):
        warnings.append(
            "The regression on given is too coarse for this much data: nodes with nearly the same "
            "values of given still share part of x and y, so the p-value may be too small. Give "
            "fewer variables, or add a column that captures how they act together."
        )
    return warnings
