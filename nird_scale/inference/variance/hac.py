"""The network HAC covariance of T = UᵀV: the sandwich, plus the covariance between nodes.

HAC stands for heteroskedasticity and autocorrelation consistent. In place of a kernel over distances,
each side's autocovariance is projected on a few graph operators. `stats.projection` has the formulas.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...kernels.dense import are_crossed_alike
from ...stats import projection
from ...stats.covariance import Covariance, Sandwich
from ...stats.projection import Forms, Projection, Weighted
from ...store.steps import Path
from .. import policy
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection
from ..workspace import Workspace
from . import Variance
from .degree_classes import DegreeClasses, degree_classes
from .independent import sandwich
from .inner_products import Basis, InnerProducts

MAX_PAIRS = 20_000  # of features; the time of the projection grows as their square


@dataclass(frozen=True)
class NetworkMoments:
    basis: Basis
    forms: Forms
    sandwich: Sandwich

    @property
    def cross(self) -> np.ndarray:
        return self.forms.uv[0]

    @property
    def neighbourhoods(self) -> float:
        """The effective number of unrelated ones, along the path that has the fewest."""
        first_steps = (walk for walk, (_, times) in enumerate(self.basis.walks, 1) if times == 1)
        return min(filter(None, map(self.forms.rank, first_steps)), default=math.inf)

    def is_autocorrelated(self, side: str) -> bool:
        """Whether U, which is "x", or V clearly is."""
        return policy.is_clear(
            self.forms.portmanteau(self.forms.uu if side == "x" else self.forms.vv)
        )

    def covariance(self, *, uncorrelated_v: bool = False, discounted: bool = False) -> Covariance:
        forms = self.forms.without_fit(discounted=discounted)
        between = Projection(Weighted(forms, matched=not uncorrelated_v))
        return Covariance(self.sandwich, between, policy.LEAST_INFLATION)

    def slope_variance(self, dof_factor: float, least_inflation: float = 0) -> Variance:
        """Of uᵀe, where e is the residual of a fit on u."""
        factor = max(self.covariance().inflation, least_inflation)
        whole = Variance(self.sandwich.variances.sum() * factor * dof_factor, inflation=factor)
        return whole.with_leverage(self.forms.leverage(), self.forms.gram[0, 0])


def _moments(
    count: int, width: int, classes: np.ndarray, order: np.ndarray, *walked: np.ndarray
) -> np.ndarray:
    """Aᵀ B_k B over the basis. `walked` has the `width` walks of A, then any of B."""
    left, right = walked[:width], walked[width:]
    # This comes first, and leaves the rows in the cache.
    across = projection.walk_moments(left, right, walks=width)
    return np.concatenate([across, projection.by_class(count, classes, order, left[:1], right[:1])])


def _all_moments(
    count: int, width: int, classes: np.ndarray, order: np.ndarray, *walked: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Those of A, of B, and between them. Narrow rows are gathered once for all three."""
    a, b, moments = walked[:width], walked[width:], partial(_moments, count, width, classes, order)
    if not are_crossed_alike(*walked):
        return moments(*a), moments(*b), moments(*walked)
    across = projection.walk_moments([*itertools.chain(*zip(a, b))], walks=width)
    both = np.concatenate([across, projection.by_class(count, classes, order, [a[0], b[0]])])
    of_a, of_b = slice(a[0].shape[1]), slice(a[0].shape[1], None)
    return both[:, of_a, of_a].copy(), both[:, of_b, of_b].copy(), both[:, of_a, of_b].copy()


def walked_back(work: Workspace, features: Features, path: Path, times: int = 1) -> BlockArray:
    """(Pᵀ)ᵏ U, which the features remember."""

    def apply() -> BlockArray:
        before = walked_back(work, features, path, times - 1) if times > 1 else features.array
        return work.graph.mean(path).T @ before

    return features.memo.once(("walked back", path, times), apply)


def share_walks(
    work: Workspace,
    basis: Basis,
    whole: Features,
    part: Features,
    combine: Callable[[BlockArray], BlockArray],
) -> None:
    """Where `part` combines the columns of `whole`, its walks follow with no further product."""
    for walk in basis.walks:
        part.memo["walked back", *walk] = combine(walked_back(work, whole, *walk))


def _submitted(
    add_up: Callable[..., Any],
    work: Workspace,
    basis: Basis,
    classes: DegreeClasses,
    *sides: Features,
) -> Future[Any]:
    walked = [a for f in sides for a in (f.array, *(walked_back(work, f, *w) for w in basis.walks))]
    moments = partial(add_up, len(classes.counts), len(basis.walks) + 1)
    return work.passes.submit(
        "network moments", moments, classes.array, classes.order, *walked, copies=1.5, as_views=True
    )


def operator_moments(
    work: Workspace, basis: Basis, classes: DegreeClasses, *sides: Features
) -> Future[np.ndarray]:
    """Uᵀ B_k V over the basis or, of one side, Uᵀ B_k U."""
    return _submitted(_moments, work, basis, classes, *sides)


def _of_both(
    work: Workspace, basis: Basis, classes: DegreeClasses, u: Features, v: Features
) -> list[Future[np.ndarray]]:
    """Those of U, of V, and between them. Each side remembers its own, which in a screen must not
    rest on a sum that another pair's fault could spoil."""
    key, submit = ("moments", basis), partial(operator_moments, work, basis, classes)
    if work.is_reused or key in u.memo or key in v.memo:
        return [*(side.memo.once(key, partial(submit, side)) for side in (u, v)), submit(u, v)]
    together = _submitted(_all_moments, work, basis, classes, u, v)
    u.memo[key], v.memo[key], _ = found = [together.then(itemgetter(k)) for k in range(3)]
    return found


def network_moments(
    work: Workspace,
    basis: Basis,
    u: Features,
    v: Features,
    nodes: Selection,
    *,
    spreads_related: bool = True,
    keeps_u: bool = False,
) -> Future[NetworkMoments]:
    """With `keeps_u`, the walks of U stay for another call."""
    gram = (inner := InnerProducts.of(work, basis, nodes)).submit()
    classes = degree_classes(work, basis.step, nodes).result()
    walks, (uu, vv, uv) = len(basis.walks) + 1, _of_both(work, basis, classes, u, v)
    own = sandwich(work, u, v, classes)
    for features, walk in itertools.product([v] if keeps_u else [u, v], basis.walks):
        if not (work.is_reused and features.is_shared) and ("walked back", *walk) in features.memo:
            work.passes.read_once(features.memo.pop(("walked back", *walk)))

    def finish() -> NetworkMoments:
        forms = Forms(walks, gram.result(), uu.result(), vv.result(), uv.result(), inner.probes)
        squares = (np.einsum("kaa->ka", each[forms.classes]) for each in (forms.uu, forms.vv))
        return NetworkMoments(basis, forms, own.result()(*squares, spreads_related=spreads_related))

    return Future(finish)


def moments_of(pair: Pair) -> Future[NetworkMoments]:
    """Those of a test's own U and V. The spread of residuals varies with `given`, so in a
    conditional test the spreads of the two may be related."""
    u, v, basis = pair.x.features, pair.y.features, Basis.of(pair.plan)
    submit = partial(network_moments, pair.work, basis, u, v, pair.nodes)
    return pair.memo.once("moments", partial(submit, spreads_related=pair.plan.is_conditional))


def announce_walks(work: Workspace, basis: Basis, nodes: Selection) -> None:
    """Submit the sums that `network_moments` has to wait for before it can submit its own."""
    degree_classes(work, basis.step, nodes)
    InnerProducts.of(work, basis, nodes)
