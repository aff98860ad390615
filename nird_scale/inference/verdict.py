"""Finds the facts that `policy` asks for, runs the tests that it chooses, and combines them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays.stages import Staged
from ..errors import InputError
from ..stats.estimates import LEVEL
from ..stats.moments import cross
from ..stats.tail import with_uncertain_mean
from . import policy
from .autocorrelation import is_autocorrelated
from .combine import Component, combine, sidak, tippett
from .components import Null
from .components.binned import BinnedNull
from .components.kernel import network_null
from .components.permutation import PermutationNull
from .components.shuffling import ShufflingNull, design_effect, side_to_shuffle
from .components.vector import has_vector, vector_tests
from .components.whitened_both import whitened_both_tests
from .components.whitened_y import whitened_y_tests
from .diagnostics.graph import about_network
from .evidence import Evidence
from .pair import Pair
from .slope.estimate import Slope
from .variance.hac import MAX_PAIRS, announce_walks, moments_of
from .variance.inner_products import Basis

_SHUFFLING = {null.name: null for null in (PermutationNull, BinnedNull)}


class KernelTests(NamedTuple):
    T: np.ndarray
    null: Null
    whitened: dict[str, Evidence]
    whiten: policy.Whiten = policy.Whiten.NOTHING
    groups_could_explain: bool = False


@dataclass(frozen=True, kw_only=True)
class Verdict:
    T: np.ndarray
    pvalue: float
    components: tuple[Component, ...]
    null: Null
    evidence: Evidence  # of the test that the p-value rests on
    groups_could_explain: bool
    linear_effect: tuple[float, float]  # of all the numbers of a vector, with its standard error


def _shuffling(pair: Pair) -> ShufflingNull | None:
    """None stands for the network null."""
    plan, moved, nodes = pair.plan, side_to_shuffle(pair), pair.nodes.count
    if plan.null in _SHUFFLING:
        if moved is None:
            raise InputError(
                f"null='{plan.null}' needs a side that can be shuffled: a node's own columns or, "
                "without given, one neighbors(...) that is not nested. Use null='network'."
            )
        return _SHUFFLING[plan.null](pair, moved)
    vector = any(has_vector(pair, side) for side in pair.sides)
    may = policy.may_shuffle(nodes=nodes, shares_columns=plan.shares_columns, has_vector=vector)
    if plan.null == "network" or moved is None or not may:
        return None
    null = PermutationNull(pair, moved)
    return None if nodes >= policy.NETWORK_USEFUL_FROM and null.autocorrelation() else null


def kernel_tests(pair: Pair) -> Staged[KernelTests]:
    """The kernel test, and any whitened forms of it."""
    if shuffling := _shuffling(pair):
        U, V = (side.features.array for side in pair.sides)
        summed = pair.work.passes.submit("cross-covariance", cross, U, V)
        yield
        return KernelTests(T := summed.result(), shuffling.null(float((T**2).sum())), {})
    return (yield from _network_tests(pair))


def _network_tests(pair: Pair) -> Staged[KernelTests]:
    (x, y), shares_columns = pair.averaged_first, pair.plan.shares_columns
    if (pairs := x.features.width * y.features.width) > MAX_PAIRS:
        raise InputError(
            f"null='network' can hold {MAX_PAIRS:,} pairs of features, and this test has "
            f"{pairs:,}. Use method='rff' with fewer variables, or null='permutation'."
        )
    announce_walks(pair.work, Basis.of(pair.plan), pair.nodes)
    yield
    walked, x_autocorrelated = moments_of(pair), is_autocorrelated(pair, x)
    yield
    T = (moments := walked.result()).cross
    own_neighbours = shares_columns and [len(t.path) for t in (*x.terms, *y.terms)] == [1, 0]
    facts = policy.Facts(
        own_neighbours=own_neighbours,
        shares_columns=shares_columns,
        neighbourhoods=math.inf if own_neighbours else moments.neighbourhoods,
        x_single_mean=x.is_single_mean,
        x_autocorrelated=x_autocorrelated.result(),
        x_explained=x.explained,
        y_autocorrelated=moments.is_autocorrelated(y.name),
        inflation=moments.covariance().inflation,
    )
    tail, whiten = policy.network_tests(facts)
    null = network_null(pair, moments, float((T**2).sum()), tail)
    null = replace(null, doubts=about_network(pair.work, pair.nodes, facts.neighbourhoods))
    if whiten is policy.Whiten.BOTH:
        whitened, groups = yield from whitened_both_tests(pair, x, y)
        return KernelTests(T, null, whitened, whiten, groups)
    whitened = whitened_y_tests(pair, x, y) if whiten is policy.Whiten.Y else {}
    return KernelTests(T, null, whitened, whiten)


def _combined(pair: Pair, kernel: KernelTests, slope: Slope) -> Verdict:
    """A shuffling null is exact where it is valid, so no other test joins it."""
    null = kernel.null
    tests = {"kernel": pair.evidence(kernel.T, null.pvalue)} | kernel.whitened
    if not null.permutations and slope.evidence and policy.tests_slope(slope.unseen):
        tests["slope"] = replace(slope.evidence, pvalue=slope.pvalue)
    pvalues = {name: each.pvalue for name, each in tests.items()}
    vectors = {} if null.permutations or pair.plan.shares_columns else vector_tests(pair)
    if vectors:  # the kernel of a vector's summaries has many features, so that error matters to it
        error = max(each.error for each in vectors.values())
        pvalues = {name: with_uncertain_mean(p, null.draws, error) for name, p in pvalues.items()}
        pvalues |= {name: each.evidence.pvalue for name, each in vectors.items()}
        tests |= {name: each.evidence for name, each in vectors.items()}
    weights = policy.weights(pvalues, kernel.whiten, slope.unseen)
    pvalue, components = combine(pvalues, weights, tippett)
    # The diagnostics look at another test if one rejects, since the plain one is the easiest misled.
    decisive = min(components, key=lambda c: (c.name == "kernel" or c.pvalue > LEVEL, sidak(c)))
    best = min(vectors.values(), key=lambda each: each.evidence.pvalue, default=None)
    return Verdict(
        T=kernel.T,
        pvalue=pvalue,
        components=components,
        null=null,
        evidence=tests[decisive.name],
        groups_could_explain=kernel.groups_could_explain,
        linear_effect=best.effect if best else (0, 0),
    )


def _is_doubtful_shuffle(pair: Pair, found: Verdict) -> bool:
    """Whether null="auto" shuffled, and autocorrelation could be why it comes near to rejecting."""
    return (
        pair.plan.null == "auto"
        and found.null.permutations > 0
        and pair.nodes.count >= policy.NETWORK_USEFUL_FROM
        and policy.is_near_rejection(found.pvalue)
        and design_effect(pair, discounted=True) > policy.INFLATED
    )


def verdict(pair: Pair, kernel: KernelTests, slope: Slope) -> Verdict:
    """A few hundred nodes often cannot show an autocorrelation that makes a shuffle wrong. So a
    doubtful shuffle stands only if the network null gives no larger p-value."""
    found = _combined(pair, kernel, slope)
    if not _is_doubtful_shuffle(pair, found):
        return found
    network = _combined(pair, pair.work.stages.submit(_network_tests(pair)).result(), slope)
    if network.pvalue > found.pvalue:
        return network
    return replace(found, null=replace(found.null, doubts=()))
