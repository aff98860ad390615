"""The slope of y on x, with an interval that allows for the network.

It is the least-squares slope, and only its variance depends on what is autocorrelated. But where
both x and the residuals vary over whole regions, least squares rests on a handful of them. The
slope is then estimated on whitened values, unless the two estimates contradict each other.
"""

from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, hstack, map_blocks
from ..arrays.passes import Future
from ..errors import quoted
from ..kernels import transform
from ..query.plan import Plan, Term
from ..stats.estimates import Estimate, with_interval, with_pairs
from ..stats.moments import cross, moments_within
from ..stats.projection import Discount
from .autocorrelation import autocorrelation, is_autocorrelated, path_to_peers
from .features.centred import Features, centre
from .features.embedding import Plain
from .features.values import in_order
from .nulls.basis import Basis
from .nulls.estimation import estimate, plain_moments
from .nulls.whitened import Variable, with_both_autocorrelated
from .pair import UNRELATED, Pair
from .whitening import regress_out
from .workspace import Workspace

_DETERMINED = 1e-9  # the variance that rounding leaves of a standardised x that `given` explains
_FEW_REGIONS = 1.5  # the inflation of its variance beyond which least squares is not relied on
_CONTRADICTED = 4  # its standard errors, which are then only rough, between the two estimates
_FEW_CARRIERS = 30  # nodes; among fewer, their own residuals do not show how noisy they are
_VERY_FEW_CARRIERS = 5  # one value far beyond the others gives 1, and five rare events give 5


def scalar_of(work: Workspace, plan: Plan, terms: tuple[Term, ...]) -> tuple[int, Plain] | None:
    """The plain column that stands for one number or one two-level label, and its position."""
    plain = work.embedding(terms[0], plan.kernel).plain
    if len(terms) > 1 or len(terms[0].fields) > 1 or not plain:
        return None
    if plain[0].level is None:
        return 0, plain[0]
    higher = in_order([each.level or "" for each in plain])[-1]
    return (higher, plain[higher]) if len(plain) == 2 else None


def _combination(
    weights: np.ndarray, mean: np.ndarray, rows: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """Σ weight × (column − its mean), or 0 outside the mask."""
    return transform(rows, weights[:, None], mean) * (mask > 0)


def _combined(rows: BlockArray, weights: list, mean: np.ndarray, mask: BlockArray) -> BlockArray:
    return map_blocks(partial(_combination, np.array(weights), mean), rows, mask, width=1)


def _sum_of_squared_products(a: np.ndarray, b: np.ndarray) -> float:
    products = a.astype(float) * b
    return float(np.vdot(products, products))


def _even_powers(rows: np.ndarray) -> np.ndarray:
    squares = np.square(rows, dtype=float)
    return np.array([squares.sum(), np.vdot(squares, squares)])


class Slope:
    """Made before a test's first pass over U and V, so that its own sums can share the passes."""

    def __init__(
        self, work: Workspace, plan: Plan, pair: Pair, x: tuple[int, Plain], y: tuple[int, Plain]
    ) -> None:
        self.work, self.plan, self.pair, self.unit = work, plan, pair, y[1].unit / x[1].unit
        self.term, passes = plan.x[0], work.passes
        plain = [work.embedding(terms[0], plan.kernel).plain_rows for terms in (plan.x, plan.y)]
        xs, ys = pair.fit.plain if pair.fit else plain
        self.columns = hstack([xs.columns(x[0]), ys.columns(y[0])])
        self.moments = passes.submit("slope", moments_within, pair.nodes.mask, self.columns)
        self.powers: list[Future[np.ndarray]] = []
        self.own = work.embedding(self.term.own, plan.kernel)
        self.own_x = self.own.plain_rows.columns(x[0])
        if self.term.path:
            self.own_moments = passes.submit("slope", moments_within, self.own.weight, self.own_x)
            is_autocorrelated(work, plan, plan.x, pair.u)

    def submit(self, *, shares_walks: bool) -> Future[Estimate | None]:
        """`shares_walks` says that the null is about to walk the graph, so that more walks are cheap."""
        work, plan, pair, moments = self.work, self.plan, self.pair, self.moments.result()
        scatter, mask = moments.scatter, pair.nodes.mask
        if scatter[0, 0] < _DETERMINED * moments.count:
            return Future(lambda: None)
        value = scatter[0, 1] / scatter[0, 0]
        x = Features(_combined(self.columns, [1, 0], moments.mean, mask), scatter[0, :1])
        residual = _combined(self.columns, [-value, 1], moments.mean, mask).persist()
        e = Features(residual, np.array([max(scatter[1, 1] - value * scatter[0, 1], 1e-300)]))
        self.pooled_variance = e.scatter[0] / scatter[0, 0] / moments.count * pair.widening
        behind = [x.array, self._centred_own_x()] if self.term.path else [x.array]
        self.powers = [work.passes.submit("slope", _even_powers, each) for each in behind]
        x_autocorrelated = is_autocorrelated(work, plan, plan.x, pair.u)
        if self._is_randomised(x_autocorrelated):
            variance = self._variance_by_design(e.array)
            return variance.then(lambda v: self._estimate(value, v / scatter[0, 0] ** 2))
        own = work.passes.submit("slope", _sum_of_squared_products, x.array, e.array)
        resemblance = autocorrelation(work, e, path_to_peers(work, plan))
        submit = partial(estimate, work, Basis.of(plan), x, e, pair.nodes, spreads_related=True)
        between = submit() if shares_walks and self.term.path else Future(lambda: submit().result())

        def finish() -> Estimate:
            variance = own.result() * pair.widening / scatter[0, 0] ** 2
            is_smooth = bool(self.term.path) or x_autocorrelated.result()
            if not (is_smooth and (resemblance.result() or plan.shares_columns)):
                return self._estimate(value, variance)
            inflation = between.result().covariance(Discount.NONE).inflation
            if inflation > _FEW_REGIONS and not plan.shares_columns:
                whitened, its_variance = self._whitened(x.array, e.array)
                if whitened**2 < _CONTRADICTED**2 * variance * inflation:
                    return self._estimate(value + whitened, its_variance)
            return self._estimate(value, variance * inflation)

        return Future(finish)

    def _is_randomised(self, autocorrelated: Future[bool]) -> bool:
        """Whether x is a mean of independent values, which no mean in `given` has a part of."""
        fit, relational = self.pair.fit, any(term.path for term in self.plan.given)
        if not self.term.path or (fit and relational and fit.explained[0] >= UNRELATED):
            return False
        return not autocorrelated.result()

    def _carriers(self) -> float:
        """About how many nodes hold the variation of x."""
        return min(
            square**2 / (fourth + 1e-300) for square, fourth in map(Future.result, self.powers)
        )

    def warnings(self) -> list[str]:
        if not self.powers or self._carriers() >= _VERY_FEW_CARRIERS:
            return []
        return [
            f"A few nodes with extreme or rare values of {quoted(self.own.plain[0].name)} decide the "
            "slope, so it says little about the others. Cap or transform the column, or leave "
            "faulty values empty."
        ]

    def _estimate(self, value: float, variance: float) -> Estimate:
        if self._carriers() < _FEW_CARRIERS:  # the line passes through them, and hides their noise
            variance = max(variance, self.pooled_variance)
        dof = self.pair.nodes.count / self.pair.widening - 2
        return with_interval(value * self.unit, variance * self.unit**2, dof)

    def _centred_own_x(self) -> BlockArray:
        return _combined(self.own_x, [1], self.own_moments.result().mean, self.own.weight)

    def _variance_by_design(self, e: BlockArray) -> Future[float]:
        """Of xᵀe = Σ z_j g_j with g = Qᵀe, whose terms are independent whatever e is like.

        An effect of a node's own z is in e, so each pair of neighbours meets in two terms.
        """
        graph, path, z = self.work.graph, self.term.path, self._centred_own_x()
        weight = self.work.embedding(self.term, self.plan.kernel).weight
        g = graph.mean(path, weight).T @ e
        own = self.work.passes.submit("slope", _sum_of_squared_products, z, g)
        pairs = graph.reciprocal_form(path, weight, e * z)
        return own.then(lambda v: with_pairs(v, pairs.result()[0]))

    def _whitened(self, x: BlockArray, e: BlockArray) -> tuple[float, float]:
        """By how much the slope on whitened values differs from least squares, and its variance.

        The filter would hide what a node's own x adds to a marginal slope, so that is estimated
        beside it and added back.
        """
        work, plan, pair, passes = self.work, self.plan, self.pair, self.work.passes
        variables = Variable(plan.x, pair.u), Variable(plan.y, pair.v)
        plain = plain_moments(work, plan, pair).result()
        found = with_both_autocorrelated(work, plan, pair, plain, *variables).instrument
        assert found is not None
        instrument, W = found
        if instrument.width > 1:  # of a label, which has no linear feature of its own
            u = pair.without_products(pair.u)
            sums = passes.reduce("slope", cross, u.leading(instrument.width), x)
            instrument = instrument @ (sums / u.scatter[: len(sums), None])
        own = [self._centred_own_x() * pair.nodes.mask] if self.term.path else []
        raw = hstack([x, *own, e])
        overlaps = passes.submit("slope", cross, x, raw)
        (filtered,) = regress_out(work, [W @ raw], [], pair.nodes)
        instruments = hstack([instrument, *(filtered.columns(1) for _ in own)])
        sums = passes.reduce("slope", cross, instruments, filtered)
        inverse = np.linalg.pinv(sums[:, :-1])
        shifts, marginal = (
            inverse @ sums[:, -1],
            overlaps.result()[0, :-1] / overlaps.result()[0, 0],
        )
        zeros, mask = np.zeros(raw.width), pair.nodes.mask
        influence = _combined(instruments, marginal @ inverse, zeros[1:], mask)
        left = _combined(filtered, [*-shifts, 1], zeros, mask)
        return float(marginal @ shifts), self._variance_of_product(influence, left)

    def _variance_of_product(self, a: BlockArray, b: BlockArray) -> float:
        """Of Σ a b: its own terms, and what the projection finds between nodes."""
        work, nodes = self.work, self.pair.nodes
        own = work.passes.submit("slope", _sum_of_squared_products, a, b)
        left, right = map(Future.result, [centre(work.passes, each, nodes) for each in (a, b)])
        if left is None or right is None:
            return own.result()
        between = estimate(work, Basis.of(self.plan), left, right, nodes, spreads_related=True)
        inflation = between.result().covariance(Discount.NONE).inflation
        return own.result() * inflation * self.pair.widening
