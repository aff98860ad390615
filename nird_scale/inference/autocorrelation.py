"""Moran's I: whether neighbours resemble each other in a variable."""

from functools import partial

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..arrays.passes import Future
from ..kernels import crosses, transform
from ..query.plan import Term
from ..stats.moments import Moments, ones
from ..store.steps import Path
from .features.centred import Features
from .pair import Pair, Side
from .policy import CLEAR, CLEARLY_NEGATIVE, LEAST_MORAN
from .workspace import Workspace

_LEADING = 4  # features; a strong effect of something else can hide the resemblance in two


def _resemblance(own: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Σ and Σ of squares of own × around: for each leading feature, then for all together."""
    each = np.eye(own.shape[1])[:, :_LEADING]
    products = transform(own * around, np.column_stack([each, np.ones(own.shape[1])]))
    (sums,) = crosses([products, ones(len(own))])
    return np.array([sums[-1, :-1], np.diag(sums)[:-1]])


def _sign_moments(own: np.ndarray, around: np.ndarray) -> Moments:
    return Moments.of(np.sign(own), np.sign(around), mask=own * around != 0)


def _sign_correlation(moments: Moments) -> float:
    """Between lying above the mean and having neighbours that do; 0 unless it is clearly positive."""
    (aa, ab), (_, bb) = moments.scatter
    found = float(ab / np.sqrt(aa * bb + 1e-300))
    return found if found > max(CLEAR * np.sqrt(2 / max(moments.count, 1)), LEAST_MORAN) else 0.0


def autocorrelation(
    work: Workspace,
    features: Features,
    path: Path,
    around: BlockArray | None = None,
    *,
    raw: bool = False,
) -> Future[float]:
    """The largest Moran's I along a path among the leading features; 0 unless one is clear. It is
    negative only if none is clearly positive: around hubs, neighbours are often unlike each other.

    `around` is the features' mean over that path, if it is at hand. A `raw` column may have a few
    values so large that no Moran's I can be clear, so its signs are looked at too.
    """
    width = min(max(_LEADING, features.count_alike()), features.count_main())
    scatter = features.scatter[:width]

    def finish(sums: np.ndarray) -> float:
        totals, squares = sums
        moran = totals / np.append(scatter[:_LEADING], scatter.sum())
        # Each edge is in the sum twice, once from either end.
        z = totals / np.sqrt(2 * squares + 1e-300)
        is_clear = ((z > CLEAR) | (z < -CLEARLY_NEGATIVE)) & (abs(moran) > LEAST_MORAN)
        return float(moran[is_clear].max(initial=0) or moran[is_clear].min(initial=0))

    def submit() -> Future[float]:
        own = features.leading(width)
        mean = around.columns(0, width) if around else work.graph.mean(path) @ own
        moran = work.passes.submit("check neighbours", _resemblance, own, mean).then(finish)
        if not raw:
            return moran
        signs = work.passes.submit("check neighbours", _sign_moments, own, mean)
        return moran.then(lambda found: found or _sign_correlation(signs.result()))

    return features.memo.once(("autocorrelation", path), submit)


def autocorrelation_behind(pair: Pair, term: Term, *, raw: bool = False) -> Future[float]:
    """That of the values behind a mean: of their features, or of the `raw` values."""
    work, path, z = pair.work, pair.path, pair.unaveraged(term, raw=raw)
    if z is None:
        return Future(float)
    if term.path != path or z.rotate is None:
        return autocorrelation(work, z, path, raw=raw)
    mean = work.embedding(Term(term.fields, path), pair.plan.kernel)
    has_mean = map_blocks(partial(np.less, 0), mean.weight, dtype=bool, elementwise=True)
    around = map_blocks(z.rotate, mean.rows(raw=raw), has_mean, width=z.width)
    return autocorrelation(work, z, path, around, raw=raw)


def _morans(pair: Pair, side: Side) -> list[Future[float]]:
    if side.is_averaged:
        return [autocorrelation_behind(pair, term) for term in side.terms]
    return [autocorrelation(pair.work, side.features, pair.path)]


def is_autocorrelated(pair: Pair, side: Side) -> Future[bool]:
    """Whether the values behind a mean are so in either direction, or other values positively.
    Residuals within groups are always a little unlike."""
    futures = _morans(pair, side)
    return Future(
        lambda: any(f.result() != 0 if side.is_averaged else f.result() > 0 for f in futures)
    )


def smooth_share(pair: Pair, side: Side, links: float) -> float:
    """The most of a side's variance that a trend could have, if the nodes have so many neighbours
    in all. A negative Moran's I could hide any amount."""
    morans = [future.result() for future in _morans(pair, side)]
    return 1.0 if min(morans) < 0 else max(*morans, LEAST_MORAN, CLEAR * (2 / links) ** 0.5)
