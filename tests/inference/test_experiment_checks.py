"""`spillover` says when the response is no straight line, or the data are not as randomised."""

import numpy as np
import pytest

import nird_scale as ns
from nird_scale.views.sentences import in_words
from pipelines.experiments.shapes import RESPONSES
from pipelines.experiments.trial import SHAPE_CODES, analysed, coin
from pipelines.worlds import world

from ..levels import TRIALS, most_rejections

W = world("erdos-renyi", 10_000)


def grave(result):
    return [each.code for each in result.warnings if each.grave]


def shaped(response, seed=0, noise=0.05):
    rng, (rate, spillover) = np.random.default_rng(seed), RESPONSES[response]
    z = coin(W, rate, rng)
    result = analysed(W, {"z": z, "y": 0.5 * z + spillover(W, z) + noise * rng.normal(size=W.n)})
    return result, 0.5 + spillover(W, np.ones(W.n)).mean()


@pytest.mark.parametrize("response", ["any treated friend", "half of the friends"])
def test_a_bend_is_warned_of_and_the_headline_has_the_curve(response):
    result, truth = shaped(response)
    total, headline = result.curve.total, " ".join(str(result).split()).split("WARNING")[0]
    assert "bent_response" in grave(result) and result.total.low > truth
    assert abs(total.value - truth) < 0.2 * (result.total.value - truth)
    assert total.low < truth < total.high
    assert f"treating everyone would change y by {in_words(total)}" in headline
    assert f"curve.total is {in_words(total)}" in result.warnings[0]


def test_a_further_step_drops_the_claim_about_a_launch_and_names_hops():
    result, _ = shaped("contagion")
    assert grave(result) == ["distant_spillover"] and "hops=2" in result.warnings[0]
    assert "treating everyone" not in " ".join(str(result).lower().split())


@pytest.mark.parametrize("response", ["only the treated gain", "the treated compete"])
def test_slopes_that_differ_by_arm_are_followed(response):
    result, truth = shaped(response)
    assert [each.code for each in result.warnings] == ["slopes_by_arm", "far_extrapolation"]
    assert abs(result.total.value - truth) < 3.3 * result.total.stderr < 0.1
    assert result.direct.value + result.indirect.value == pytest.approx(result.total.value)


@pytest.mark.slow
@pytest.mark.parametrize("response", [name for name in RESPONSES if "straight" in name])
def test_a_straight_response_is_seldom_warned_of(response):
    found = (shaped(response, seed, noise=0.3)[0].warnings for seed in range(TRIALS))
    assert sum(bool(SHAPE_CODES & {w.code for w in each}) for each in found) <= most_rejections(
        TRIALS
    )


def faults(rng):
    """Each with its code, the column that it must name, its columns and its options."""
    z, noise, week = coin(W, 0.5, rng), rng.normal(size=W.n), coin(W, 0.5, rng)
    s, luck, ramp = W.mean @ z, rng.random(W.n), coin(W, 0.1 + 0.4 * week, rng)
    base = {"z": z, "y": noise}
    for moved in (luck + 0.2 * z, luck + 0.5 * s, np.where(luck < 0.3 + 0.2 * z, "a", "b")):
        yield "unbalanced_given", "visits", base | {"visits": moved}, {"given": "visits"}
    for kept in (luck > 0.2 * z, luck > 0.5 * s):
        yield "uneven_selection", "stays", base | {"stays": kept}, {"where": "stays"}
        yield "uneven_attrition", "'y'", base | {"y": np.where(kept, noise, np.nan)}, {}
    yield "uneven_enrolment", "'z'", base | {"z": np.where(luck > 0.6 * s, z, np.nan)}, {}
    yield "unbalanced_segments", "week", base | {"z": ramp, "week": week}, {"by": "week"}
    popular = coin(W, np.where(W.degree > W.degree.mean(), 0.6, 0.4), rng)
    yield "unbalanced_degree", "edges from before the experiment", base | {"z": popular}, {}
    site = np.where((z == 0) & (noise > 1.3), np.nan, week)
    yield "uneven_gaps", "'site'", base | {"site": site}, {"strata": "site"}
    yield "extreme_outcome", "least(y", base | {"y": np.r_[1e6, noise[1:]]}, {}


@pytest.mark.parametrize(
    ("code", "named", "columns", "options"), list(faults(np.random.default_rng(0)))
)
def test_a_fault_is_warned_of_by_its_cause(code, named, columns, options):
    result = analysed(W, columns, **options)
    assert code in grave(result)
    assert named in next(each for each in result.warnings if each.code == code)


@pytest.mark.slow
def test_a_sound_experiment_with_every_option_is_seldom_warned_of():
    w, warned = world("block", 1200), 0
    for rng in map(np.random.default_rng, range(TRIALS)):
        z, before = coin(w, 0.3, rng), w.autocorrelated(0.9, rng)
        y = np.where(before > 1.5, np.nan, before + z + w.mean @ z + rng.normal(size=w.n))
        columns = {"z": z, "y": y, "before": before, "half": w.communities % 2}
        graph = w.graph.with_attributes({"id": np.arange(w.n)} | columns)
        options = {"where": "before > -2", "by": "half", "rate": 0.3}
        warned += bool(grave(ns.spillover(graph, "z", "y", "before", **options)))
    assert warned <= most_rejections(TRIALS)
