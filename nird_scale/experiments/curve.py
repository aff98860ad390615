"""The passes behind an experiment's curve. `stats.bends` has its basis, and `stats.launch` its fit."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..inference import policy
from ..inference.workspace import Workspace
from ..kernels import crosses, transform
from ..stats.bends import HUMP, MOST_DEGREE, SHARE, Population, Terms
from ..stats.features import outer_rows
from ..stats.launch import Response, Solution, Surface
from ..stats.moments import column_sums, cross, self_cross
from ..stats.tail import student_tail
from .design import Design
from .effects import Estimates
from .exposure import Doses, Exposure
from .fit import Fit
from .redraws import Redraws
from .sample import Sample

_SHARES = 21  # at which the picture has the curve


def _degree(exposure: Exposure) -> BlockArray:
    return exposure.degree.astype(np.float32)


def _mean_factors(terms: Terms, exposure: Exposure, doses: Doses) -> BlockArray:
    return map_blocks(terms.mean_factors, _degree(exposure), *doses.arrays, width=terms.factors)


def _of_rate(p: np.ndarray) -> np.ndarray:
    return np.hstack([p, 1 / np.where(p * (1 - p) > 0, p * (1 - p), 1)])


def _traits(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample
) -> tuple[list[BlockArray], list[BlockArray]]:
    """What the effects of z, and of s, may vary with. Least squares gives most weight to nodes with
    few neighbours and even chances, and would take their slopes for a bend."""
    shared = [sample.size]
    if design.strata.count > 1 and not design.is_two_sided:
        shared.append(map_blocks(_of_rate, design.p, width=2))
    own = shared + [map_blocks(np.sign, exposure.degree)] * (sample.linked < sample.nodes.count)
    near = [*shared, exposure.degree] + [exposure.weight] * work.graph.edges.weighted
    return ([] if design.is_two_sided else own), near


def _effective_degree(work: Workspace, design: Design, exposure: Exposure) -> BlockArray:
    """The number of equal neighbours whose treated share would vary as much."""
    if not work.graph.edges.weighted:
        return exposure.degree
    squares = work.graph.entrywise(exposure.step, exposure.step)
    weight = exposure.weight.astype(float)
    return weight * weight / (squares @ design.known.columns(0).astype(float))


def _population_sums(
    traits: np.ndarray,
    means: np.ndarray,
    effective: np.ndarray,
    degree: np.ndarray,
    *counted: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Of the traits times the factors, with everyone treated and under the design; of the degrees;
    and of the range of shares that each node is likely to get."""
    tested, s = np.flatnonzero(traits[:, 0]), means[:, SHARE]
    reach = 2 * np.sqrt(np.maximum(s - s * s - means[:, HUMP] / 4, 0))
    ends = np.column_stack([np.maximum(s - reach, 0), np.minimum(s + reach, 1)])
    tables = (np.rint(d.take(tested)).clip(0, MOST_DEGREE).astype(int) for d in (effective, degree))
    return (
        crosses([traits], [traits[:, :1], *counted])[0],
        cross(traits, means),
        np.array([np.bincount(each, minlength=MOST_DEGREE + 1) for each in tables]),
        cross(traits[:, :1], ends)[0],
    )


@dataclass(frozen=True, kw_only=True)
class CurveBasis:
    """All of a curve that is the same for every assignment."""

    terms: Terms
    traits: BlockArray  # zero outside the tested nodes
    means: BlockArray  # of the factors, over the redraws
    fixed: BlockArray  # the outcomes, the probes, the means of the basis and the covariates
    redraws: Redraws
    gram: Future[np.ndarray]  # of the fixed columns
    sums: Future[tuple[np.ndarray, ...]]
    reach: BlockArray  # each node's weight in the sum of the tested nodes' shares

    @classmethod
    def of(
        cls, work: Workspace, design: Design, exposure: Exposure, sample: Sample, redraws: Redraws
    ) -> "CurveBasis":
        mask, (own, near) = sample.nodes.mask, _traits(work, design, exposure, sample)
        terms = Terms(
            has_own=not design.is_two_sided,
            further=len(exposure.further),
            own_traits=sum(each.width for each in own),
            near_traits=sum(each.width for each in near),
        )
        traits = (
            hstack([each.astype(np.float32) for each in (mask, *own, *near)]) * mask
        ).persist()
        means = redraws.memo.once("means", lambda: _mean_factors(terms, exposure, redraws.doses))
        degrees = _effective_degree(work, design, exposure), exposure.degree
        counted = (each.counted for each in (exposure.whole, *exposure.further))
        inputs = traits, means.persist(), *degrees, *counted
        sums = work.passes.submit("curve", _population_sums, *inputs)
        expected = map_blocks(terms.columns, means, traits, width=terms.width)
        adjusted = sample.adjust(hstack([redraws.probes * mask, expected]))
        fixed = hstack([sample.outcomes, adjusted, sample.covariates]).persist()
        gram = work.passes.submit("curve", self_cross, fixed)
        return cls(
            terms=terms,
            traits=traits,
            means=means,
            fixed=fixed,
            redraws=redraws,
            gram=gram,
            sums=sums,
            reach=exposure.whole.mean.T @ traits.columns(0),
        )

    @functools.cached_property
    def population(self) -> Population:
        launch, _, degrees, _ = self.sums.result()
        means, cut = launch / launch[0, 0], 1 + self.terms.own_traits
        return Population(
            terms=self.terms,
            further=means[0, 2:],
            own_traits=means[1:cut, 0],
            near_traits=means[cut:, 1],
            degrees=degrees / launch[0, 0],
        )

    @property
    def expected(self) -> np.ndarray:
        launch, means, *_ = self.sums.result()
        return self.terms.by_column(means) / launch[0, 0]

    @property
    def usual_shares(self) -> tuple[float, float]:
        """The range within two standard deviations of a node's mean share, on average."""
        launch, *_, ends = self.sums.result()
        low, high = ends / launch[0, 1]
        return float(low), float(high)


def _centred_columns(
    terms: Terms, factors: np.ndarray, means: np.ndarray, traits: np.ndarray
) -> np.ndarray:
    return terms.columns(factors - means, traits)


def _moments(raw: np.ndarray, columns: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
    return column_sums(raw).astype(float), *(cross(columns, each) for each in (columns, *others))


def _residuals(mix: np.ndarray, columns: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return transform(columns, mix[: columns.shape[1]]) + transform(fixed, mix[columns.shape[1] :])


@dataclass(frozen=True, kw_only=True)
class CurveFit:
    basis: CurveBasis
    sample: Sample
    solution: Solution
    drawn: np.ndarray  # the means of the basis
    with_instruments: np.ndarray  # the sums of the line's instruments times the basis
    residuals: BlockArray
    design: Design
    terms: BlockArray  # the basis times the residuals
    spreads: tuple[Future[np.ndarray], ...] = ()  # from `with_spreads`

    @property
    def total(self) -> float:
        """Of one outcome, without its error."""
        population = self.basis.population
        launch = (population.mean(1, 1) - population.mean(0, 0)) @ self.solution.coefficients
        return float(launch @ self.sample.averages.units)

    def surface(self, found: Estimates) -> Surface:
        basis, fit, averages = self.basis, self.solution, self.sample.averages
        redrawn, sandwich, of_shares = (each.result() for each in self.spreads)
        origin, drawn = Surface.without_other_arms(fit, averages, self.drawn)
        population, counts = basis.population, (averages.count, _freedom(basis, self.sample))
        return Surface(
            population=population,
            origin=origin,
            units=averages.units,
            drawn=drawn,
            seen=self.drawn,
            returns=averages.returns,
            own=averages.treated,
            own_stderr=float(np.sqrt(of_shares[0, 0])) / averages.count,
            coefficients=fit.coefficients,
            covariances=Surface.covariances_of(fit, population, redrawn, sandwich, *counts),
            redraws=basis.redraws.count,
            dof=found.dof,
        )

    def differs(self, surface: Surface, line: Fit) -> bool:
        """Whether the bends clearly move the total or the direct effect away from this line's."""
        levels = {"total": surface.total} | (
            {"direct": surface.direct} if self.basis.terms.has_own else {}
        )
        for name, level in levels.items():
            of_line = self.with_instruments.T @ line.effects.influence_on(name)
            gradient = (level.gradient - of_line) * self.basis.terms.bends(by_arm=line.is_by_arm)[
                :, None
            ]
            variance, dof, _ = surface.spread(gradient)
            t = np.sum(gradient * surface.coefficients) / np.sqrt(variance)
            if student_tail(t, dof) < policy.BEND_LEVEL:
                return True
        return False


def _freedom(basis: CurveBasis, sample: Sample) -> float:
    return 1 - (sample.used + basis.terms.width + basis.fixed.width) / sample.nodes.count


def fit_curve(
    work: Workspace,
    basis: CurveBasis,
    design: Design,
    exposure: Exposure,
    sample: Sample,
    instruments: BlockArray | None = None,
) -> Future[CurveFit | None]:
    """None if the curve would have nearly a coefficient for each node, cluster or hub. The line's
    `instruments` are needed to compare the two."""
    terms, redraws = basis.terms, basis.redraws
    factors = _mean_factors(terms, exposure, exposure.drawn)
    centre = partial(_centred_columns, terms)
    raw = map_blocks(centre, factors, basis.means, basis.traits, width=terms.width)
    columns = sample.adjust(raw)
    others = [basis.fixed, *filter(None, [instruments])]
    sums = work.passes.submit("curve", _moments, raw, columns, *others)

    def finish() -> CurveFit | None:
        totals, own, with_fixed, *with_instruments = sums.result()
        gram = np.block([[own, with_fixed], [with_fixed.T, basis.gram.result()]])
        fit = Solution.of(gram, terms, sample.outcomes.width, redraws.probes.width, redraws.count)
        if fit.leverage > policy.MOST_LEVERAGE or _freedom(basis, sample) < policy.LEAST_FREEDOM:
            return None
        less_fit = partial(_residuals, fit.to_residuals)
        e = map_blocks(less_fit, columns, basis.fixed, width=sample.outcomes.width).persist()
        return CurveFit(
            basis=basis,
            sample=sample,
            solution=fit,
            drawn=basis.expected + totals / sample.nodes.count,
            with_instruments=np.hstack([own[:, :0], *with_instruments]).T,
            residuals=e,
            design=design,
            terms=map_blocks(outer_rows, columns, e, width=terms.width * e.width),
        )

    return Future(finish)


def with_spreads(
    work: Workspace, basis: CurveBasis, exposure: Exposure, fits: Sequence[CurveFit | None]
) -> list[CurveFit | None]:
    """Each fit with the (redraws, basis, outcomes) sums of the basis times its residuals, the sandwich, and
    the variance of the sum of the shares. The basis of the redraws is most of the work, so fits share it."""
    if not (residuals := [each.residuals for each in fits if each]):
        return list(fits)
    inputs = hstack(residuals), basis.traits, _degree(exposure), *basis.redraws.doses.arrays
    sums = work.passes.submit("curve", basis.terms.crossed, *inputs)
    parts = sums.then(lambda found: np.split(found, len(residuals), axis=2))
    each_part = (parts.then(itemgetter(k)) for k in range(len(residuals)))
    design = next(filter(None, fits)).design  # any assignment will do
    of_shares = design.sandwich(work, design.z * basis.reach)
    return [
        replace(each, spreads=(next(each_part), each.design.sandwich(work, each.terms), of_shares))
        if each
        else None
        for each in fits
    ]


def _share_counts(
    mask: np.ndarray, degree: np.ndarray, z: np.ndarray, centred: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    nearest = np.rint((centred + expected).clip(0, 1) * (_SHARES - 1)) + _SHARES * z
    return np.bincount(nearest[mask & (degree > 0)].astype(int), minlength=2 * _SHARES)


def responses(
    work: Workspace, design: Design, exposure: Exposure, sample: Sample, surface: Surface
) -> tuple[Response, ...]:
    """The control arm and then the treated one, or the one curve of nodes that have no arm."""
    inputs = exposure.degree, design.treated, exposure.whole.centred, exposure.whole.expected
    counts = np.split(work.passes.reduce("curve", _share_counts, sample.nodes.mask, *inputs), 2)
    arms = [0] if design.is_two_sided else [0, 1]
    return tuple(Response.of(surface, z, counts[z]) for z in arms)
