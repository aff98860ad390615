"""Placebos measure the error rates on the user's own data."""

import numpy as np
import pytest

import nird_scale as ns
from nird_scale.inference import independence
from pipelines.experiments import linear
from pipelines.worlds import world

from ..levels import TRIALS, most_rejections

W = world("geometric", 1200)
RNG = np.random.default_rng(0)
X, Y = np.exp(W.stationary(0.9, RNG)), W.autocorrelated(0.9, RNG)


def attached(**columns):
    return W.graph.with_attributes({"id": np.arange(W.n)} | columns)


def assert_clear(result):
    placebo, most = result.placebo, most_rejections(TRIALS) / TRIALS
    assert placebo.trials == TRIALS and placebo.rejected <= most and 1 - placebo.covered <= most
    assert "failed_placebos" not in [each.code for each in result.warnings]


def test_placebos_expose_a_shuffle_of_autocorrelated_data():
    options = {"null": "permutation", "permutations": 99, "placebos": 20}
    result = ns.independence_test(attached(x=X, y=Y), "neighbors(x)", "y", **options)
    assert result.placebo.rejected > 0.5
    assert any(each.code == "failed_placebos" and each.grave for each in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("y", ["y", "x"])
def test_placebos_clear_the_default_though_the_real_x_has_an_effect(y):
    graph = attached(x=X, y=Y + 2 * (W.mean @ np.log(X)))
    result = ns.independence_test(graph, "neighbors(x)", y, placebos=TRIALS)
    assert result.pvalue < 0.001
    assert_clear(result)


@pytest.mark.parametrize("design", ["node", "strata", "cluster", "two stages"])
def test_placebos_clear_an_experiment_and_leave_its_answer_alone(design):
    columns, options = linear.assign(W, design, np.random.default_rng(0))
    graph = attached(y=Y + columns["z"] + 3 * (W.mean @ columns["z"]), **columns)
    plain, result = (ns.spillover(graph, "z", "y", placebos=k, **options) for k in (0, TRIALS))
    assert plain.placebo is None and (plain.total, plain.pvalue) == (result.total, result.pvalue)
    assert f"{TRIALS} placebos" in " ".join(str(result).split())
    assert_clear(result)
    assert 1 - result.placebo.curve_covered <= most_rejections(TRIALS) / TRIALS


def test_a_placebo_is_regressed_on_its_own_values_after_other_tests_too(monkeypatch):
    seen, take = [], independence.take_residuals

    def recorded(pair):
        pair = yield from take(pair)
        (values,) = pair.work.values(["treated"])
        left, own = (pair.nodes.head(a, 10**6)[:, 0] for a in (pair.y.residuals, values.array))
        seen.append(abs(np.corrcoef(left, own)[0, 1]))
        return pair

    monkeypatch.setattr(independence, "take_residuals", recorded)
    graph = {"edges": "data/edges.parquet", "nodes": "data/nodes.parquet"}
    test = {"x": "neighbors(treated)", "y": "spend", "given": "treated", "placebos": 5}
    test |= {"expect": "dependent"}
    ns.run_checks({"graph": graph, "test": [test, test | {"name": "again"}]})
    assert len(seen) == 12 and max(seen) < 1e-5


def test_a_placebo_has_the_values_the_gaps_and_the_autocorrelation_of_x(monkeypatch):
    made, imitations = [], independence.imitations

    def recorded(work, *arguments, **options):
        found = imitations(work, *arguments, **options)
        read = [*work.values(["place"]), *map(found.numbered, range(8, 24))]
        made.extend(work.passes.reduce("read", lambda a: list(a[:, 0]), v.array) for v in read)
        return found

    def moran(values, steps):
        around = scores = np.nan_to_num(np.log(values) - np.nanmean(np.log(values)))
        for _ in range(steps):
            around = W.mean @ around
        return scores @ around / (scores @ scores)

    monkeypatch.setattr(independence, "imitations", recorded)
    x = np.where(np.arange(W.n) % 20, X, np.nan)
    graph = attached(x=x, y=Y, place=np.arange(W.n))
    ns.independence_test(graph, "neighbors(x)", "y", placebos=1)
    made = np.array(made[1:])[:, np.argsort(made[0])]
    for each in made:
        assert np.array_equal(np.isnan(each), np.isnan(x))
        np.testing.assert_allclose(np.sort(each), np.sort(x), rtol=1e-6)
    for steps in (1, 2):
        assert np.mean([moran(v, steps) for v in made]) == pytest.approx(moran(x, steps), abs=0.06)


@pytest.mark.slow
def test_placebos_are_the_same_on_a_cluster(client):
    def answers(**execution):
        graph = ns.read_graph("data/edges.parquet", "data/nodes.parquet", **execution)
        test = ns.independence_test(graph, "neighbors(age)", "spend", placebos=20)
        return test, ns.spillover(graph, "treated", "spend", placebos=20)

    assert answers(client=client) == answers()
