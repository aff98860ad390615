"""Conditional tests: the regression against dense least squares, then level, power and guards."""

import numpy as np
import pytest

import nird_scale as ns
from nird_scale.stats import regression, strata
from pipelines.calibration import conditional
from pipelines.calibration.trials import Trial
from pipelines.worlds import world

from .. import network_oracle, oracle
from ..levels import TRIALS, assert_level


def runs(setting, nodes, trials, **options):
    model, x, given = setting
    trial = Trial("barabasi-albert", nodes, model, x, "y", given, {"p": options})
    return [trial(np.random.default_rng(seed)) for seed in range(trials)]


def rejections(*arguments, **options):
    return sum(run["p"] <= 0.05 for run in runs(*arguments, **options))


def graph_with(columns):
    n = len(columns["y"])
    return world("barabasi-albert", n).graph.with_attributes({"id": np.arange(n)} | columns)


def test_sums_over_blocks_give_dense_least_squares():
    rng = np.random.default_rng(0)
    z = np.column_stack(
        [rng.normal(size=(9000, 2)), rng.integers(3, size=9000), rng.normal(size=(9000, 2))]
    )
    targets = np.sin(z[:, :2] * z[:, 2:3]) + rng.normal(size=(9000, 2))
    layout = regression.Layout(2, [np.arange(3.0)], [2])
    design = regression.fit_regressors(
        layout, z[:3000], targets=targets[:3000], raw=targets[:3000], n=9000, whole=False, rng=rng
    )
    parts = [design.sums(z[rows], targets[rows]) for rows in (slice(0, 5000), slice(5000, None))]
    coefficients, used = regression.solve((parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]))
    basis = design.predict(z, np.eye(design.width))
    basis = basis[:, basis.any(axis=0)]
    basis /= np.linalg.norm(basis, axis=0)
    left, values, _ = np.linalg.svd(basis, full_matrices=False)
    kept = values**2 / (values**2 + 1e-8)
    np.testing.assert_allclose(
        design.predict(z, coefficients), left * kept @ (left.T @ targets), atol=1e-4
    )
    assert used == pytest.approx(kept.sum(), abs=0.01)


@pytest.mark.parametrize("method", ["rff", "exact"])
def test_given_a_balanced_label_matches_the_kernel_formula(method):
    w, rng = world("barabasi-albert", 200), np.random.default_rng(0)
    columns = {"x": rng.random(200) < 0.5, "y": rng.random(200) < 0.5, "z": np.arange(200) % 2 == 0}
    same = oracle.delta(columns["z"])
    residual = np.eye(200) - same / 100
    m, c = network_oracle.exclusion(w.mean.toarray(), np.ones(200, bool), columns["z"])
    q = m @ w.mean.toarray() - c[:, None] * m
    kx = (q - q.mean(axis=0)) @ oracle.delta(columns["x"]) @ (q - q.mean(axis=0)).T
    ky = residual @ oracle.delta(columns["y"]) @ residual
    expected = oracle.hsic(kx * (1 + (2 * same - 1) / 4), ky)  # Z inside X, at half weight
    result = ns.independence_test(graph_with(columns), "neighbors(x)", "y", "z", method=method)
    assert result.statistic == pytest.approx(expected, rel=1e-5)


# The calibration study also has these, which are easier forms of the others.
LEFT_TO_THE_STUDY = ("paper's case 4", "a step in z", "2 mixed variables", "3 mixed variables")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in conditional.NULLS if name not in LEFT_TO_THE_STUDY]
)
def test_level(name):
    assert_level(run["p"] for run in runs(conditional.NULLS[name], 2000, TRIALS))


@pytest.mark.slow
@pytest.mark.parametrize("null", ["permutation", "binned", "network"])
def test_every_null_holds_when_the_spread_of_both_sides_follows_z(null):
    def model(w, rng):
        z = rng.normal(size=w.n)
        return dict(zip("xy", rng.random((2, w.n)) < np.where(z > 1, 0.5, 0.02))) | {"z": z}

    found = runs((model, "x", ["z"]), 600, TRIALS, null=null, permutations=99)
    assert_level(run["p"] for run in found)


def test_a_sharp_step_is_removed_from_more_rows_than_the_basis_is_chosen_on():
    def model(w, rng):
        z = rng.normal(size=w.n)
        return dict(zip("xy", 30.0 * (z > 0.3) + rng.normal(size=(2, w.n)))) | {"z": z}

    assert min(run["p"] for run in runs((model, "x", ["z"]), 100_000, 3)) > 0.001


@pytest.mark.parametrize(
    "name", [name for name in conditional.ALTERNATIVES if "flips" in name or ", nested" in name]
)
def test_power(name):
    assert rejections(conditional.ALTERNATIVES[name], 2000, 8) >= 7


def test_a_regression_that_is_too_coarse_warns():
    (run,) = runs(conditional.LIMITS["checkerboard in 3 variables"], 5000, 1)
    assert run["p"] < 0.05 and run["p warns"]
    assert not any(
        run["p warns"] for run in runs(conditional.ALTERNATIVES["sign flips with z"], 5000, 3)
    )


def test_strata_are_compact():
    points = np.random.default_rng(0).random((1000, 2))
    order, leaves = strata.stratify(points)
    assert sorted(order) == list(range(1000)) and np.bincount(leaves).min() >= 12
    assert max(np.ptp(points[order][leaves == leaf], axis=0).max() for leaf in set(leaves)) < 0.35


@pytest.fixture(scope="module")
def graph():
    x, y, z = np.random.default_rng(0).normal(size=(3, 300))
    return graph_with({"x": x, "y": y, "z": z, "one": np.ones(300), "sign": x > 0, "copy": x > 0})


def test_a_constant_z_is_as_none_with_a_warning(graph):
    plain, given = (ns.independence_test(graph, "neighbors(x)", "y", z) for z in (None, "one"))
    assert (given.statistic, given.pvalue) == (plain.statistic, plain.pvalue)
    assert "'one' is constant" in given.warnings[0]


@pytest.mark.parametrize(
    "variable", ["degree()", "neighbors(z)", "neighbors(z, nested=true)", "neighbors(degree())"]
)
def test_every_form_serves_in_every_role(graph, variable):
    for roles in (
        (variable, "y", "x"),
        ("x", variable, "y"),
        ("x", "y", variable),
        ([variable, "x"], "y", "z"),
    ):
        assert ns.independence_test(graph, *roles, permutations=1999).pvalue > 0.001


def test_refusals(graph):
    with pytest.raises(ns.InputError, match="null='network'"):
        ns.independence_test(graph, "neighbors(x)", "neighbors(y)", "z", null="permutation")
    assert ns.independence_test(graph, "neighbors(x)", "neighbors(y)", "z").null == "network"
    with pytest.raises(ns.InputError, match="fully determined"):
        ns.independence_test(graph, "sign", "y", "copy")
    with pytest.raises(ns.InputError, match="both y and given"):
        ns.independence_test(graph, "x", "y", ["y", "z"])
