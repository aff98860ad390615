"""Conditional tests: the regression against dense least squares, then level, power and guards."""

import numpy as np
import pytest

import nird_scale as ns
from nird_scale.stats import regression, strata
from nird_scale.stats.basis import fit_regressors
from pipelines.calibration import conditional
from pipelines.calibration.trials import Trial
from pipelines.worlds import world

from .. import network_oracle, oracle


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

    def given(rows=slice(None)):
        return np.hsplit(z[rows], [-2])

    design = fit_regressors(
        layout,
        given(slice(3000)),
        targets=targets[:3000],
        raw=np.hsplit(targets[:3000], 2),
        n=9000,
        whole=False,
        rng=rng,
    )
    z = np.column_stack([z[:, :3], design.indices(given()), z[:, 3:]])
    parts = [
        design.sums(given(rows), [[targets[rows]]], gram=True)
        for rows in (slice(0, 5000), slice(5000, None))
    ]
    inverse = design.inverse(parts[0][0] + parts[1][0])
    coefficients = inverse @ (parts[0][1] + parts[1][1])
    basis = design.predict(given(), np.eye(design.width))
    basis = basis[:, basis.any(axis=0)]
    basis /= np.linalg.norm(basis, axis=0)
    left, values, _ = np.linalg.svd(basis, full_matrices=False)
    kept = values**2 / (values**2 + 1e-8)
    np.testing.assert_allclose(
        design.predict(given(), coefficients), left * kept @ (left.T @ targets), atol=1e-4
    )
    assert inverse.dof == pytest.approx(kept.sum(), abs=0.01)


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


@pytest.mark.slow
def test_columns_of_noise_do_not_shrink_the_slope_of_an_outcome_that_few_nodes_have():
    w, slopes = world("erdos-renyi", 1000), []
    for rng in map(np.random.default_rng, range(30)):
        x = rng.integers(2, size=w.n)
        y = (rng.random(w.n) < 0.01 + 0.15 * (w.mean @ x) ** 2) * rng.lognormal(3, 0.7, w.n)
        columns = {"x": x, "y": y} | dict(zip("abcd", rng.normal(size=(4, w.n))))
        graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
        tests = (ns.independence_test(graph, "neighbors(x)", "y", z) for z in (None, list("abcd")))
        slopes.append([result.slope.value for result in tests])
    alone, given = np.mean(slopes, axis=0)
    assert given == pytest.approx(alone, rel=0.05)


def test_the_picture_rises_as_steeply_as_the_slope():
    w, rng = world("erdos-renyi", 5000), np.random.default_rng(0)
    x = 100 + rng.normal(size=w.n)
    near = w.mean @ x + 0.1 * rng.normal(size=w.n)
    columns = {"x": x, "near": near, "y": 2 * (w.mean @ x) - near + 0.1 * rng.normal(size=w.n)}
    graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
    result = ns.independence_test(graph, "neighbors(x)", "y", "near")
    axes = result.plot().axes[0]
    points = max((line.get_xydata() for line in axes.lines), key=len).astype(float)
    assert np.polyfit(*points.T, 1)[0] == pytest.approx(result.slope.value, rel=0.05)
    assert all("adjusted" in label for label in (axes.get_xlabel(), axes.get_ylabel()))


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
