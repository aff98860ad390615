"""Where a test cannot be right, it says so; and where it is right, it does not."""

import re
from functools import partial

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from pipelines.calibration import designs, real, scoring
from pipelines.worlds import standard, world

from ..levels import TRIALS, most_rejections


def run(graph, columns, x="neighbors(x)", y="y", given=None, **options):
    return ns.independence_test(scoring.attached(graph, columns), x, y, given, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


def scores(trial):
    return pl.DataFrame([trial(np.random.default_rng(seed)) for seed in range(TRIALS)])


@pytest.mark.parametrize("kind", ["lattice", "nearest neighbours"])
def test_two_trends_are_gravely_warned_of_until_the_coordinates_are_given(kind):
    (w, places), rng = designs.plane(kind), np.random.default_rng(0)
    x, y = (standard(places @ way) + rng.normal(size=w.n) for way in ([1, 0], [1, 0.5]))
    columns = {"x": x, "y": y, "east": places[:, 0], "north": places[:, 1]}
    result = run(w.graph, columns)
    assert result.pvalue < 0.05 and "broad_trends" in codes(result) and "WARNING" in str(result)
    mended = run(w.graph, columns, given=["east", "north"])
    assert mended.pvalue > 0.001 and "broad_trends" not in codes(mended)
    real_effect = run(w.graph, columns | {"y": 3 * (w.mean @ x) + rng.normal(size=w.n)})
    assert real_effect.pvalue < 1e-6 and "broad_trends" not in codes(real_effect)


def test_a_dependence_through_a_homophilous_own_x_is_no_trend():
    w, rng = world("geometric", 1200), np.random.default_rng(0)
    for _ in range(5):
        x = w.stationary(0.9, rng)
        result = run(w.graph, {"x": x, "y": x + rng.normal(size=w.n)})
        assert result.pvalue < 0.01 and not any(each.grave for each in result.warnings)


@pytest.mark.parametrize("dtype", [int, float])
def test_numbered_groups_are_gravely_warned_of_until_they_are_categorical(dtype):
    draw = designs.numbered_groups("uneven", np.random.default_rng(0))
    columns = draw.columns | {"code": draw.columns["code"].astype(dtype)}
    (warning,) = (w for w in run(draw.graph, columns, given=draw.given).warnings if "'code'" in w)
    assert warning.grave and "categorical" in warning
    mended = run(draw.graph, columns | {"code": columns["code"].astype(str)}, given=draw.given)
    assert mended.pvalue > 0.001 and not any(each.grave for each in mended.warnings)


def test_whole_numbers_that_are_quantities_are_not_taken_for_groups():
    w, rng = world("geometric", 2000), np.random.default_rng(0)
    x, age = rng.normal(size=w.n), rng.integers(200, size=w.n)
    y = age / 50 + w.mean @ x + rng.normal(size=w.n)
    result = run(w.graph, {"x": x, "y": y, "age": age}, given="age")
    assert result.pvalue < 1e-6 and not result.warnings


@pytest.mark.parametrize("reliability", [0.5, 0.8])
@pytest.mark.slow
def test_a_noisy_baseline_is_named_with_the_reliability_that_would_explain_it(reliability):
    w, rng = world("geometric", 5000), np.random.default_rng(0)
    trait = w.stationary(0.9, rng)
    before, after = reliability**0.5 * trait + (1 - reliability) ** 0.5 * rng.normal(size=(2, w.n))
    result = run(w.graph, {"x": before, "y": after}, given="x")
    (note,) = (each for each in result.warnings if each.code == "noisy_baseline")
    assert float(re.search(r"reliability of ([\d.]+)\)", note)[1]) == pytest.approx(
        reliability, abs=0.06
    )
    assert not note.grave
    x = rng.normal(size=w.n)
    assert not run(
        w.graph, {"x": x, "y": x + w.mean @ x + rng.normal(size=w.n)}, given="x"
    ).warnings


def test_a_noisy_baseline_is_not_offered_for_a_slope_of_the_other_sign():
    """On a straight line the neighbours stand in for the bend of the own effect, and so look helpful."""
    w, rng = world("geometric", 5000), np.random.default_rng(0)
    x = standard(w.stationary(0.9, rng))
    around = standard(w.mean @ x)
    y = 3 * np.tanh(3 * x) - 0.2 * around + rng.normal(size=w.n)
    result = run(w.graph, {"x": np.sinh(2 * x), "y": y}, given="x")
    assert result.slope.high < 0 and "noisy_baseline" not in codes(result)


def test_a_mean_that_is_mostly_noise_is_gravely_warned_of():
    w, rng = world("geometric", 3000), np.random.default_rng(0)
    x, y = rng.normal(size=(2, w.n))
    assert "unreliable_mean" in codes(
        run(w.graph, {"x": np.where(rng.random(w.n) < 0.93, np.nan, x), "y": y})
    )


def test_the_sentence_explains_a_pvalue_and_a_slope_that_differ():
    w, rng = world("erdos-renyi", 2000), np.random.default_rng(0)
    x, noise = rng.normal(size=(2, w.n))
    around = standard(w.mean @ x)
    noise -= around * (around @ noise) / w.n
    weak = " ".join(str(run(w.graph, {"x": x, "y": noise + 2.1 / w.n**0.5 * around})).split())
    assert weak.startswith("There is no evidence") and "needs more evidence for a straight" in weak
    bent = standard(w.mean @ np.abs(x))
    bent -= around * (around @ bent) / w.n
    assert "also sees shapes other" in " ".join(
        str(run(w.graph, {"x": x, "y": noise + bent})).split()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        partial(designs.trends, "lattice", 0.3),
        partial(designs.missing_neighbours, "geometric", 0.7),
    ],
    ids=["trends", "missing"],
)
def test_few_trials_are_wrong_without_a_grave_warning(model):
    found = scores(partial(designs.trial, model))
    wrong = found.select(pl.col("^(y rejects|.* misses) silently$").sum()).row(0)
    assert len(wrong) > 1 and max(wrong) <= most_rejections(TRIALS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [partial(designs.regions, None), designs.unlike_neighbours, designs.long_tailed_x],
    ids=["states", "unlike neighbours", "long tails"],
)
def test_level_coverage_and_power_on_real_columns(real_data, model):
    found = scores(partial(designs.trial, model))
    wrong = found.select(pl.col("^y (rejects|grave|misses silently)$").sum()).row(0)
    assert max(wrong) <= most_rejections(TRIALS) and found["y1 rejects"].mean() > 0.6


@pytest.mark.slow
def test_a_shuffle_on_fifty_autocorrelated_nodes_is_right_or_warns(real_data):
    found = scores(partial(real.trial, "s50", "y", "autocorrelated"))
    assert (
        found["smoking:y rejects silently"].sum()
        <= most_rejections(TRIALS)
        < found["smoking:y rejects"].sum()
    )
