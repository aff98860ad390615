"""The rules of the inference, how to switch each off, and the cells in which it can matter."""

import contextlib
import dataclasses
import importlib
import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple
from unittest import mock

import numpy as np

import nird_scale.api.independence
import nird_scale.api.spillover  # noqa: F401  # so that every module that holds a rule is loaded
from nird_scale.inference import policy
from nird_scale.stats import basis
from nird_scale.stats.covariance import Sandwich
from nird_scale.stats.projection import Forms
from nird_scale.stats.scores import Scores

from ..study import Cell, Trial


class Rule(NamedTuple):
    cells: str  # a regular expression
    changes: dict[str, object]  # by "module:name" within the package, or by a threshold's name


def _other(method: Callable, **changes: object) -> Callable:
    """The method, as if some of the facts that it is given were otherwise."""
    return lambda facts: method(facts._replace(**changes))


def _as_seen(head: np.ndarray, sums: tuple, *_: object, **__: object) -> Sandwich:
    return Sandwich(head, *sums[:2])


def _without_indices(*data: object, **options: object) -> object:
    return _FIT(*data, **options | {"raw": []})


def _undiscounted(forms: Forms, **_: object) -> Forms:
    return _WITHOUT_FIT(forms, discounted=False)


def _as_drawn(scores: Scores, pairs: float = 0) -> np.ndarray:
    return np.diag(scores.covariances[0]).clip(0) + np.maximum(pairs, 0)


_FIT, _CHOOSE, _WITHOUT_FIT = basis.fit_regressors, policy.network_tests, Forms.without_fit
_HUBS = "(crocodile|wikipedia): log traffic as y, (independent|autocorrelated)$"
_BOTH = "facebook: groups|ten blocks: groups|plane|caves: rough|1500: both.*0.9"
_TAILS = "ES: views as x|long-tailed"
_ROUNDS = "conditional geometric: (a smooth|own)"
RULES = {
    "whitening": Rule(
        f"{_BOTH}|white_x", {"network_tests": _other(_CHOOSE, y_autocorrelated=False)}
    ),
    "differencing x": Rule(_BOTH, {"stats.whitening:differencing_share": lambda _: 0.0}),
    "the design-based test for an independent x": Rule(
        "1500: y auto|own_effect|hr90 as y, indep",
        {"network_tests": _other(_CHOOSE, x_autocorrelated=True)},
    ),
    "the limit on what given explains": Rule("related mean", {"NEGLIGIBLE": math.inf}),
    "the weaker filter": Rule(
        "caves: (sm|rough)|1500: both.*0.9|rd90 as x", {"FILTER_STRENGTH": 1}
    ),
    "the discount for hubs": Rule(_HUBS, {"HUB_LOAD": 1e9}),
    "generalised least squares": Rule(_ROUNDS, {"inference.whitening.both:_GLS_STEPS": 1}),
    "the heaviest tail": Rule("stars|trends", {"stats.tail:heaviest_tail": lambda *_: 0}),
    "the discount of what x explains": Rule(
        "through a homophilous", {"stats.projection:Forms.without_fit": _undiscounted}
    ),
    "the small weight of a rough kernel test": Rule(_BOTH, {"ROUGH_KERNEL_WEIGHT": 0.2}),
    "the greater weight of the linear test": Rule(
        "caves: (sm|rough)|1500: both.*0.9", {"LINEAR_WEIGHT": 0.01}
    ),
    "the null for a column's own neighbours": Rule(
        "own neighbours", {"network_tests": _other(_CHOOSE, own_neighbours=False)}
    ),
    "the sandwich's expectation": Rule("rare|revenue$", {"stats.covariance:Sandwich.of": _as_seen}),
    "the sandwich as seen, after given": Rule(
        "nodes: (a st|the log|z over)",
        {"stats.covariance:Sandwich.at_least_seen": lambda same: same},
    ),
    "the floor on the design effect": Rule(
        "airports: lat|1500: both|labels", {"LEAST_INFLATION": 1e-9}
    ),
    "the test of the slope": Rule(_TAILS, {"LONG_TAILED": math.inf}),
    "shuffling small graphs": Rule("300: indep|s50: alc|100 nodes: 3", {"NETWORK_FROM": 0}),
    "the larger design-based variance": Rule(
        f"{_TAILS}|10% treated|rare", {"stats.scores:Scores.variances": _as_drawn}
    ),
    "the signs of a long-tailed x": Rule(
        "po90 as x|long_tailed_and", {"inference.autocorrelation:_sign_correlation": lambda _: 0}
    ),
    "leverage": Rule("log traffic as y, indep|stars|smooth_x", {"MOST_LEVERAGE": 1e-4}),
    "the whitened slope": Rule(f"{_BOTH}|{_HUBS}", {"FEW_REGIONS": math.inf}),
    "knots at jumps": Rule("nodes: a st", {"stats.splines:_MOST_JUMPS": 0}),
    "the scale that undoes skew": Rule("Pareto", {"stats.splines:_STRAIGHT": -1}),
    "closer knots in the tails": Rule("Pareto|2000 nodes: (2|sq)", {"stats.splines:_TAIL_PULL": 0}),
    "the fitted indices": Rule("mixed", {"stats.basis:fit_regressors": _without_indices}),
    "the coarse index of y": Rule("given noise", {"stats.basis:_ROWS_A_COEFFICIENT": 1}),
    "Fourier features of given": Rule("5 mixed|square", {"stats.basis:_MOST_FREQUENCIES": 0}),
    "products with given": Rule("sign flips", {"inference.given.residuals:_MODIFIERS": 0}),
    "the correction for exclusion bias": Rule(
        "the class", {"inference.given.exclusion:corrections": lambda *_: []}
    ),
    "the correction for attenuation": Rule("missing", {"LEAST_RELIABILITY": 1}),
    "the linear test of vectors": Rule(
        "vectors .*(noise|days)", {"inference.components.vector:vector_tests": lambda _: {}}
    ),
    "the error of the null's mean": Rule("vectors .*directions", {"VECTOR_ERROR": 0}),
}


def _switched_off(name: str, trial: Trial, rng: np.random.Generator) -> dict[str, float]:
    """Other modules hold their own references to what they import, so those are replaced too."""
    modules = [each for key, each in list(sys.modules.items()) if key.startswith("nird_scale.")]
    with contextlib.ExitStack() as stack:
        for target, value in RULES[name].changes.items():
            place, _, path = target.rpartition(":")
            *owners, attribute = path.split(".")
            module = importlib.import_module(f"nird_scale.{place or 'inference.policy'}")
            owner = reduce(getattr, owners, module)
            usual = getattr(owner, attribute)
            for holder in {owner, *(m for m in modules if vars(m).get(attribute, m) is usual)}:
                stack.enter_context(mock.patch.object(holder, attribute, value))
        return trial(rng)


def without(name: str, cell: Cell) -> Cell:
    trial = partial(_switched_off, name, cell.trial)
    return dataclasses.replace(cell, trial=trial, variant=f" without {name}")
