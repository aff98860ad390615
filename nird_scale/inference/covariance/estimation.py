"""The passes that estimate the covariance of T = UᵀV between dependent nodes."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays.blocks import BlockArray
from ...arrays.passes import Future
from ...stats import projection
from ...stats.covariance import Covariance, OwnTerms, head_pairs, own_sums
from ...stats.moments import BATCH_ROWS, cross
from ...stats.projection import Discount, Forms, Projection
from ...store.steps import Path
from ..features.centred import Features
from ..pair import Pair
from ..selection import Selection
from ..workspace import Workspace
from .basis import Basis, long_walk
from .degree_classes import DegreeClasses, degree_classes
from .inner_products import InnerProducts

MAX_PAIRS = 20_000  # of features; the time of the projection grows as their square


@dataclass(frozen=True)
class NetworkMoments:
    basis: Basis
    forms: Forms
    own: OwnTerms

    @property
    def cross(self) -> np.ndarray:
        return self.forms.uv[0]

    def covariance(self, discount: Discount, by_chance: float = 0) -> Covariance:
        between = Projection(self.forms.discounted(discount, by_chance), self.own.variances.sum())
        return Covariance(self.own, between)


def _moments(
    count: int, width: int, classes: np.ndarray, order: np.ndarray, *walked: np.ndarray
) -> np.ndarray:
    """Aᵀ B_k B over the short basis. `walked` has the `width` walks of A, then any of B."""
    left, right = walked[:width], walked[width:]
    within = projection.by_class(count, classes, order, left[:1], right[:1])
    return np.concatenate([projection.walk_moments(left, right), within])


def _class_squares(count: int, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(classes[:, 0], column**2, count) for column in rows.T], axis=1)


def _own_sums(head: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    return own_sums(u, v, head)


def _submit_own_sums(work: Workspace, u: Features, v: Features) -> tuple[np.ndarray, Future]:
    head = head_pairs(u.scatter, v.scatter)
    products = 2 * len(head) * BATCH_ROWS * u.array.dtype.itemsize
    return head, work.passes.submit(
        "network moments", partial(_own_sums, head), u.array, v.array, extra_bytes=products
    )


def among_independent_nodes(
    work: Workspace, u: Features, v: Features, classes: DegreeClasses
) -> Future[Covariance]:
    """Σ if the rows of U are independent of each other and of V, within degree classes."""
    head, sums = _submit_own_sums(work, u, v)
    squares = partial(_class_squares, len(classes.counts))
    of_u, of_v = (
        work.passes.submit("network moments", squares, classes.array, each.array) for each in (u, v)
    )
    own = partial(OwnTerms.of, head, counts=classes.counts, spreads_related=False)
    return sums.then(lambda s: Covariance(own(s, squares_u=of_u.result(), squares_v=of_v.result())))


def _walked_back(work: Workspace, features: Features, path: Path, times: int = 1) -> BlockArray:
    """(Pᵀ)ᵏ U, which the features remember."""

    def apply() -> BlockArray:
        before = _walked_back(work, features, path, times - 1) if times > 1 else features.array
        return work.graph.mean(path).T @ before

    return features.memo.once(("walked back", path, times), apply)


def _short_walks(work: Workspace, basis: Basis, features: Features) -> list[BlockArray]:
    """U itself, and Qᵀ U for each short walk."""
    return [features.array, *(_walked_back(work, features, *walk) for walk in basis.short)]


def share_walks(
    work: Workspace,
    basis: Basis,
    whole: Features,
    part: Features,
    combine: Callable[[BlockArray], BlockArray],
) -> None:
    """Where `part` combines the columns of `whole`, its walks follow with no further product."""
    for walk in basis.short:
        part.memo["walked back", *walk] = combine(_walked_back(work, whole, *walk))


def estimate(
    work: Workspace,
    basis: Basis,
    u: Features,
    v: Features,
    nodes: Selection,
    *,
    spreads_related: bool,
) -> Future[NetworkMoments]:
    """The moments of U and V over the short basis."""
    gram = InnerProducts.of(work, basis, nodes).submit()
    classes = degree_classes(work, basis.step, nodes).result()
    left, right = _short_walks(work, basis, u), _short_walks(work, basis, v)
    walks = len(left)

    def submit(walked: Sequence[BlockArray]) -> Future[np.ndarray]:
        moments = partial(_moments, len(classes.counts), walks)
        return work.passes.submit("network moments", moments, classes.array, classes.order, *walked)

    uu = u.memo.once(("moments", basis), partial(submit, left))
    vv = v.memo.once(("moments", basis), partial(submit, right))
    uv, (head, own) = submit([*left, *right]), _submit_own_sums(work, u, v)
    if not work.is_reused:  # the walks then go with the pass that reads them
        for features, walk in itertools.product((u, v), basis.short):
            features.memo.pop(("walked back", *walk), None)

    def finish() -> NetworkMoments:
        forms = Forms(
            walks=walks, gram=gram.result(), uu=uu.result(), vv=vv.result(), uv=uv.result()
        )
        terms = OwnTerms.of(
            head,
            own.result(),
            counts=classes.counts,
            squares_u=np.einsum("kaa->ka", forms.uu[forms.classes]),
            squares_v=np.einsum("kaa->ka", forms.vv[forms.classes]),
            spreads_related=spreads_related,
        )
        return NetworkMoments(basis, forms, terms)

    return Future(finish)


def moments_of(pair: Pair) -> Future[NetworkMoments]:
    """Those of a test's own U and V. The spread of residuals varies with Z, so in a conditional
    test the spreads of the two may be related."""
    u, v, basis = pair.x.features, pair.y.features, Basis.of(pair.plan)
    submit = partial(estimate, pair.work, basis, u, v, pair.nodes)
    return pair.memo.once("moments", partial(submit, spreads_related=pair.plan.is_conditional))


def announce_walks(pair: Pair) -> None:
    """Submit the sums that `moments_of` has to wait for before it can submit its own."""
    basis = Basis.of(pair.plan)
    degree_classes(pair.work, basis.step, pair.nodes)
    pair.memo["walks"] = InnerProducts.of(pair.work, basis, pair.nodes)


def is_being_walked(pair: Pair) -> bool:
    """If so, more walks are cheap, since they share the sweeps."""
    return "walks" in pair.memo


def _long_moments(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    return cross(u, u)[None], cross(v, v)[None], cross(u, v)[None]


def with_long_walk(
    work: Workspace, before: NetworkMoments, u: Features, v: Features, nodes: Selection, length: int
) -> NetworkMoments:
    basis, forms = replace(before.basis, long=(*before.basis.long, length)), before.forms
    Q = long_walk(work, length)
    walked = (each.memo.once(("long", length), partial(Q.T.apply, each.array)) for each in (u, v))
    more = work.passes.reduce("network moments", _long_moments, *walked)
    uu, vv, uv = (np.concatenate(parts) for parts in zip((forms.uu, forms.vv, forms.uv), more))
    gram = InnerProducts.of(work, basis, nodes).submit().result()
    forms = replace(forms, long_walks=len(basis.long), gram=gram, uu=uu, vv=vv, uv=uv)
    return NetworkMoments(basis, forms, before.own)
