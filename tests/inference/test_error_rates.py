"""Level and coverage. Each test pools its cells, so that a doubled error rate fails it."""

import itertools
from functools import partial

import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from pipelines.calibration import conditional, designs, marginal, real, relations, scoring, vectors
from pipelines.calibration.trials import Trial
from pipelines.experiments import linear, options
from pipelines.networks import attributes, network
from pipelines.worlds import standard, world

from ..levels import POOL, TRIALS, assert_level, assert_rate, most_rejections

pytestmark = pytest.mark.slow


def runs(trial, count=TRIALS):
    return pl.DataFrame(
        [trial(np.random.default_rng(seed)) for seed in range(count)], infer_schema_length=None
    )


def pvalues(graph, nodes, model, x, given=(), count=TRIALS, y="y", **options):
    return runs(Trial(graph, nodes, model, x, y, given, {"p": options}), count)["p"]


def test_the_bound_of_a_pool_catches_a_doubled_rate_and_passes_the_right_one():
    def passes(rate, rng):
        try:
            assert_rate(dict(enumerate(rng.random((6, POOL // 6)) < rate)))
        except AssertionError:
            return False
        return True

    rng = np.random.default_rng(0)
    right, doubled = (np.mean([passes(rate, rng) for _ in range(300)]) for rate in (0.05, 0.1))
    assert right > 0.98 and doubled < 0.1


def other_relations():
    # Whitening gains nothing on a two-step mean, where least squares with the true variance has
    # a power of only 0.56.
    least = dict.fromkeys(["weighted", "directed, in", "one relation given another"], 0.5)
    for name, power in (least | {"users and items": 0.5, "users through items": 0.4}).items():
        cell = [
            relations.trial(name, 1200, True, np.random.default_rng(seed), power=seed < 40)
            for seed in range(TRIALS)
        ]
        assert np.mean([run["default power"] <= 0.05 for run in cell[:40]]) > power, name
        yield name, {"p": [run["default"] for run in cell]}


def test_the_default_holds_on_any_relation_where_shuffling_fails_and_is_not_blind():
    found = dict(other_relations())
    for graph, name, y in [
        ("geometric", "both autocorrelated (0.9)", "y"),
        ("geometric", "two diffusions", "neighbors(y)"),
        ("block", "community effects", "y"),
    ]:
        trial = partial(Trial, graph, 1200, marginal.NULLS[name], "neighbors(x)", y, ())
        found[name] = runs(trial({"p": {}}))
        binned = map(trial({"p": {"null": "binned"}}), map(np.random.default_rng, range(TRIALS)))
        so_far = itertools.accumulate(run["p"] <= 0.05 for run in binned)
        assert any(rejections > most_rejections(TRIALS) for rejections in so_far)
    for graph, model in [("barabasi-albert", marginal.rare), ("geometric", marginal.labels)]:
        cell = found[model] = runs(Trial(graph, 1200, model, "neighbors(x)", "y", (), {"p": {}}, 1))
        assert (cell["p"] < 0.3).mean() > 0.1 and (cell["p power"] <= 0.05).mean() > 0.6
    own = pvalues("geometric", 1200, marginal.independent, "neighbors(x)", y="x")
    assert_level({name: cell["p"] for name, cell in found.items()} | {"own neighbours": own})


def test_conditional_tests():
    # The calibration study also has these, which are easier forms of the others.
    easier = ("paper's case 4", "a step in z", "2 mixed variables", "3 mixed variables")
    settings = {name: each for name, each in conditional.NULLS.items() if name not in easier}
    assert_level({name: pvalues("barabasi-albert", 2000, *s) for name, s in settings.items()})


def test_conditional_tests_that_whiten_or_have_groups_or_a_spread_that_follows_z():
    def own_effect(w, rng):
        x = w.stationary(0.9, rng)
        return {"x": x, "y": x + rng.normal(size=w.n)}

    def spread(w, rng):
        z = rng.normal(size=w.n)
        return dict(zip("xy", rng.random((2, w.n)) < np.where(z > 1, 0.5, 0.02))) | {"z": z}

    found = {
        "smooth": pvalues("geometric", 1200, *conditional.AUTOCORRELATED["a smooth confounder"])
    }
    for graph in ("geometric", "block"):
        assert pvalues(graph, 1200, own_effect, "neighbors(x)", count=5).max() < 0.01
        found[graph] = pvalues(graph, 1200, own_effect, "neighbors(x)", ["x"])
    for null in ("permutation", "binned", "network"):
        found[null] = pvalues(
            "barabasi-albert", 600, spread, "x", ["z"], null=null, permutations=99
        )
    assert_rate({name: cell <= 0.05 for name, cell in found.items()} | with_groups_in_given())


def with_groups_in_given():
    w = world("barabasi-albert", 4000)

    def absorbed(rng):
        """A number and a label of 900 levels drive both sides."""
        room, z = rng.integers(900, size=w.n), rng.normal(size=w.n)
        x, y = rng.normal(size=900)[room] + z + rng.normal(size=(2, w.n))
        columns = {"x": x, "y": y, "z": z, "room": room.astype(str)}
        return scoring.score(scoring.Draw(w.graph, columns, "x", ["z", "room"]), rng)

    found = {"absorbed": runs(absorbed)}
    for kind in ("uneven", "directed"):
        cell = found[kind] = runs(partial(designs.trial, partial(designs.peers, kind, 0)))
        misses = ~cell["y covers"], ~cell["y1 covers"], cell["y1 grave"]
        assert max(map(sum, misses)) <= most_rejections(TRIALS) and cell["y1 rejects"].mean() > 0.7
    return {kind: cell["y rejects"] for kind, cell in found.items()}


def test_slopes(monkeypatch):
    monkeypatch.setattr(linear, "NODES", 1200)
    counts = dict.fromkeys(["autocorrelated, marginal", "autocorrelated, given own"], TRIALS)
    trial = partial(partial, linear.slope_trial, "block", "autocorrelated")
    found = {x: runs(trial(x), n) for x, n in (counts | {"randomised": POOL - 2 * TRIALS}).items()}
    assert_rate({x: ~cell["slope covers"] for x, cell in found.items()})
    for cell in found.values():
        assert cell["slope stderr"].mean() < 1.35 * cell["slope error"].std()


def assert_effects_are_covered(found):
    for name in ("direct", "indirect", "total"):
        assert_rate({key: ~cell[f"{name} covers"] for key, cell in found.items()})
    for cell in found.values():
        for name in (column.split()[0] for column in cell.columns if column.endswith("covers")):
            assert (~cell[f"{name} covers"]).sum() <= most_rejections(len(cell))
            assert cell[f"{name} stderr"].mean() < 1.35 * cell[f"{name} error"].std()


def test_experiments_by_node_stratum_and_cluster(monkeypatch):
    monkeypatch.setattr(linear, "NODES", 1200)
    trial = partial(partial, linear.spillover_trial, "block")
    null = {design: runs(trial("no spillover", design), POOL // 3) for design in linear.DESIGNS}
    real_effect = {(0, d): runs(trial("effects vary with degree", d)) for d in linear.DESIGNS[1:]}
    assert_rate({design: cell["rejects"] for design, cell in null.items()})
    assert_effects_are_covered(null | real_effect)
    assert all(cell["rejects"].sum() > most_rejections(TRIALS) for cell in real_effect.values())


def test_experiments_with_arms_ratios_and_weights():
    assert_effects_are_covered(
        {
            model: runs(partial(options.trial, "2,000 nodes", model), POOL // 6)
            for model in options.MODELS
        }
    )


def vector_pvalues(w, kind, outcome, count):
    """Of 16 numbers, which are drawn anew for each trial."""
    for rng in map(np.random.default_rng, range(count)):
        columns = {"x": vectors.VECTORS[kind](w, 16, rng), "y": outcome(rng)}
        yield ns.independence_test(scoring.attached(w.graph, columns), "neighbors(x)", "y").pvalue


def test_vectors_keep_their_level_under_homophily_where_least_squares_fails():
    given_own = runs(partial(vectors.trial, "block", 1200, "smooth", 16, "autocorrelated noise"))
    assert (given_own["least squares"] <= 0.05).sum() > most_rejections(TRIALS)
    w = world("block", 1200)
    found = {
        "independent": vector_pvalues(w, "topics", lambda rng: rng.normal(size=w.n), POOL - 200),
        "autocorrelated": vector_pvalues(w, "directions", partial(w.stationary, 0.8), 200 - TRIALS),
    }
    assert_level(found | {"given their own": given_own["default"]})


def test_real_outcomes_that_follow_hubs(real_data):
    def trial(name, column, placebo, rng):
        w, y = network(name), np.log1p(attributes(name)[column])
        columns = {"x": real.PLACEBOS[placebo](w, rng), "y": y}
        if name == "twitch ES" and rng.random() < 0.25:
            columns["y1"] = y + 8 / w.n**0.5 * y.std() * standard(w.mean @ columns["x"])
        return scoring.score(scoring.Draw(w.graph, columns), rng)

    found = {
        (name, placebo): runs(partial(trial, name, column, placebo), count)
        for name, column, placebo, count in [
            ("twitch ES", "views", "autocorrelated", TRIALS),
            ("crocodile", "traffic", "autocorrelated", TRIALS),
            ("crocodile", "traffic", "independent", TRIALS),
            ("wikipedia", "traffic", "autocorrelated", TRIALS),
            ("wikipedia", "traffic", "independent", POOL - 4 * TRIALS),
        ]
    }
    assert_rate({key: cell["y rejects"] for key, cell in found.items()})
    assert_rate({key: ~cell["y covers"] for key, cell in found.items()})
    assert found["twitch ES", "autocorrelated"]["y1 rejects"].mean() >= 0.95


def test_vectors_on_a_real_outcome_that_follows_hubs(real_data):
    w, y = network("twitch ES"), attributes("twitch ES")["log views"]
    found = list(vector_pvalues(w, "topics", lambda _: y, TRIALS))
    assert np.sum(np.array(found) <= 0.05) <= most_rejections(TRIALS)
    own = vectors.topics(w, 16, np.random.default_rng(0))
    columns = {"x": own, "y": standard(y) + 0.3 * standard(w.mean @ own[:, -1])}
    assert (
        ns.independence_test(scoring.attached(w.graph, columns), "neighbors(x)", "y").pvalue < 0.05
    )


def faintly_autocorrelated(w, rng):
    """On 150 nodes Moran's I of y is seldom clear, yet beside a smooth x it matters."""
    x, y = w.autocorrelated(0.95, rng), w.autocorrelated(0.4, rng)
    return {"x": x, "y": y, "y1": y + 0.6 * standard(w.mean @ x)}


def test_the_default_on_a_small_graph_holds_where_autocorrelation_is_not_clear():
    def found(count, **options):
        return pvalues(
            "geometric", 150, faintly_autocorrelated, "neighbors(x)", (), count, **options
        )

    assert_level({"default": found(POOL)})
    assert (found(TRIALS, null="permutation") <= 0.05).mean() > 0.15
    assert (found(TRIALS, y="y1") <= 0.05).mean() > 0.5
