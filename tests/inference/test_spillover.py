"""`spillover`: against dense formulas, full enumeration, a peer and a real experiment."""

import itertools
import json

import networkx as nx
import numpy as np
import polars as pl
import pytest

import nird_scale as ns
from pipelines.experiments import linear
from pipelines.worlds import standard, world

from .. import oracle

DATA = "data/edges.parquet", "data/nodes.parquet"
W = world("barabasi-albert", 1200)


def attached(w=W, **columns):
    return w.graph.with_attributes({"id": np.arange(w.n)} | columns)


@pytest.mark.parametrize(("weighted", "directed"), [(False, False), (True, True)])
def test_estimates_equal_a_dense_instrumental_variable_fit(weighted, directed):
    n, rng = 400, np.random.default_rng(0)
    source, target = oracle.random_graph(rng, n, 1500)
    weight = rng.lognormal(size=1500)
    a = oracle.adjacency(n, source, target, weight if weighted else None, directed)
    stratum, inside, passes = rng.integers(2, size=n), rng.random(n) > 0.1, rng.random(n) > 0.2
    z = (rng.random(n) < 0.3 + 0.3 * stratum) * inside * 1.0
    total = np.maximum(a @ inside, 1e-300)[:, None]
    q = a * inside / total
    y = z * np.log1p((a > 0).sum(axis=1)) + 2 * q @ z + stratum + rng.normal(size=n)
    nodes = {"id": range(n), "z": np.where(inside, z, np.nan), "y": y, "g": stratum, "ok": passes}
    with oracle.cut(2, 4):
        graph = ns.read_graph(
            {"source": source, "target": target, "w": weight},
            nodes,
            weight="w" if weighted else None,
            directed=directed,
        )
    result = ns.spillover(graph, "z", "y", strata="g", where="ok")

    members = [inside & (stratum == each) for each in (0, 1)]
    p = sum(each * z[each].mean() for each in members)
    t, own, variance = passes & inside, z - p, p * (1 - p)
    linked, s = q.sum(axis=1) > 0, q @ own
    assert 0 < np.mean(linked[t]) <= 1 - directed / n
    size = np.log(np.maximum((a[t] > 0).sum(axis=1), 1))
    size -= size.mean()
    others = [stratum[t], 1 - stratum[t], (q @ p)[t], size, own[t] * size]
    weights = np.zeros((n, 2))
    weights[t] = 1 / np.column_stack([variance, np.where(linked, q**2 @ variance, np.inf)])[t]
    instruments = np.column_stack([(weights * np.column_stack([own, s]))[t], *others])
    regressors = np.column_stack([own[t], s[t], *others])
    bread = np.linalg.inv(instruments.T @ regressors)
    fit, e = bread @ instruments.T @ y[t], weights.copy()
    e[t] *= (y[t] - regressors @ fit)[:, None]

    def spread(g, squares):
        """Of Σ z̃ g, with g centred in each stratum."""
        return sum(
            squares[each] @ (g[each] - g[each].mean()) ** 2 * each.sum() / (each.sum() - 1)
            for each in members
        )

    of_slope = q.T @ (s * weights[:, 1])
    hubs, share = spread(of_slope, variance) / (own @ of_slope) ** 2, linked[t].mean()
    for name, mix in (("direct", [1, 0]), ("indirect", [0, share]), ("total", [1, share])):
        found, (by_own, shared) = getattr(result, name), (e * (mix @ bread[:2, :2])).T
        squares = max(spread(by_own + q.T @ shared, each) for each in (own**2, variance))
        squares += max((own * shared) @ (q * q.T) @ (own * shared), 0)
        leverage = max(hubs * (name != "direct"), 1 / t.sum())
        assert found.value == pytest.approx(mix @ fit[:2], rel=1e-4)
        assert found.stderr == pytest.approx(np.sqrt(squares / (1 - leverage)), rel=1e-3)
    assert result.naive.value == pytest.approx(y[t & (z > 0)].mean() - y[t & (z == 0)].mean())
    assert result.n == t.sum() and result.dropped["outside_experiment"] == (passes & ~inside).sum()
    assert result.detectable == pytest.approx(2.8 * result.indirect.stderr, rel=1e-3)


@pytest.mark.parametrize("shape", ["line", "bend", "only controls gain", "opposite", "spread"])
def test_spillover_of_any_shape_is_found(shape):
    rng = np.random.default_rng(0)
    z, noise = rng.integers(2, size=W.n), rng.normal(size=W.n)
    s = standard(W.mean @ z)
    y = {
        "line": 0.25 * s + noise,
        "bend": 0.5 * s**2 + noise,
        "only controls gain": 0.5 * s * (1 - z) + noise,
        "opposite": 0.3 * s * (2 * z - 1) + noise,
        "spread": np.exp(0.4 * s) * noise,
    }[shape]
    assert ns.spillover(attached(z=z, y=y + z), "z", "y").pvalue < 0.01


def test_the_focal_test_equals_full_enumeration():
    network, rng = nx.gnm_random_graph(20, 60, seed=0), np.random.default_rng(0)
    a = nx.to_numpy_array(network, range(20))
    p, focal, stratum = a / a.sum(axis=1, keepdims=True), np.arange(20) < 10, np.arange(20) % 2
    z = np.array([1, 1, 0, 0, 1, 0, 0, 1, 1, 0] * 2)
    y = z + p @ z + 0.5 * rng.normal(size=20)
    graph = ns.read_graph(network, {"id": range(20), "z": z, "y": y, "g": stratum})
    known = np.column_stack([stratum, 1 - stratum, z])[focal]
    e = y[focal] - known @ np.linalg.lstsq(known, y[focal])[0]
    sums = []
    for others in itertools.product([0, 1], repeat=10):
        redrawn = np.r_[z[focal], others]
        if np.array_equal(np.bincount(stratum, redrawn), np.bincount(stratum, z)):
            sums.append(e @ (p @ redrawn)[focal])
    distances, observed = np.abs(sums - np.mean(sums)), abs(e @ (p @ z)[focal] - np.mean(sums))
    exact = ns.spillover(graph, "z", "y", strata="g", focal="id < 10")
    assert exact.permutations == len(sums) == 100
    assert exact.pvalue == pytest.approx(np.mean(distances >= observed - 1e-9))
    sampled = [
        ns.spillover(graph, "z", "y", strata="g", focal="id < 10", permutations=99, rng=seed).pvalue
        for seed in range(10)
    ]
    assert np.mean(sampled) == pytest.approx(exact.pvalue, abs=0.05)


@pytest.mark.parametrize("design", ["node", "cluster"])
def test_the_focal_test_finds_a_spillover_and_no_own_effect(design):
    rng = np.random.default_rng(0)
    columns, options = linear.assign(W, design, rng)
    own = columns["z"] * np.log(W.degree) + rng.normal(size=W.n)
    graph = attached(own=own, y=own + 3 * (W.mean @ columns["z"]), **columns)
    found, not_found = (ns.spillover(graph, "z", y, focal="auto", **options) for y in ("y", "own"))
    assert found.pvalue == 0.001 < not_found.pvalue


def test_agreement_with_networkinference():
    """The peer's standard errors are noisy on a small graph, so they are averaged over draws."""
    peer = pytest.importorskip("networkinference")
    w, ratios = world("geometric", 800), []
    t = w.degree > 0
    network = nx.Graph(w.adjacency[t][:, t])
    for rng in map(np.random.default_rng, range(8)):
        z = rng.integers(2, size=w.n)
        s = w.mean @ z
        y = z + s + w.autocorrelated(0.5, rng)
        ours = ns.spillover(attached(w, z=z, y=y), "z", "y")
        instruments = np.column_stack([z - z.mean(), w.degree * (s - z.mean())])
        theirs = peer.TSLS(y[t], np.column_stack([z, s])[t], instruments[t], network)
        for estimate, value in zip((ours.direct, ours.indirect), theirs.estimate[1:]):
            assert abs(estimate.value - value) < 0.3 * estimate.stderr
        theirs.network_se(b=2, verbose=False)
        ratios.append(theirs.network_se_result[1:] / [ours.direct.stderr, ours.indirect.stderr])
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.15)


def test_cais_experiment(real_data):
    files = (real_data / "cai_insurance" / name for name in ("edges.csv", "cai.main.tsv"))
    graph = ns.read_graph(*files, directed=True).with_columns(
        {"first": "intensive * (1 - delay)", "of_five": '"intensive.nondelay.peers" / 5.0'}
    )
    options = {"given": ["intensive", "village"], "where": "delay = 1 AND info_none = 1"}
    result = ns.independence_test(graph, "neighbors(first)", "takeup_survey", **options)
    table = graph.export(
        ["neighbors(first)", "takeup_survey", "delay", "info_none", *options["given"]]
    )
    table = table.filter(delay=1, info_none=1).drop_nulls()
    x, y, own = (
        table[name].to_numpy() for name in ("neighbors(first)", "takeup_survey", "intensive")
    )
    villages = table["village"].to_dummies().to_numpy()
    additive = np.linalg.lstsq(np.column_stack([x, own, villages]), y)[0][0]
    assert result.n == len(table) == 1267 and additive == pytest.approx(0.221, abs=0.0005)
    # `given` also lets the own effect differ by village.
    crossed = np.linalg.lstsq(np.column_stack([x, villages, villages * own[:, None]]), y)[0][0]
    assert result.slope.value == pytest.approx(crossed, rel=1e-4)
    assert result.slope.stderr == pytest.approx(0.063, rel=0.15)
    count = ns.independence_test(graph, "of_five", "takeup_survey", **options).slope
    assert count.value == pytest.approx(0.282, abs=0.02)
    trial = ns.spillover(graph, "intensive", "takeup_survey", strata="address")
    assert trial.dropped["not_randomised"] >= 107 and trial.direct.low > 0


def test_covariates_narrow_the_intervals_and_segments_equal_subgroups():
    rng = np.random.default_rng(0)
    z, before, plan = rng.integers(2, size=W.n), rng.normal(size=W.n), rng.integers(2, size=W.n)
    y = z + 2 * plan * (W.mean @ z) + 3 * np.abs(before) + rng.normal(size=W.n)
    graph = attached(z=np.where(z, "new", "control"), y=y, before=before, plan=plan)
    plain, result = (ns.spillover(graph, "z", "y", given, by="plan") for given in (None, "before"))
    assert result.arms == ("control", "new") and result.total.stderr < 0.6 * plain.total.stderr
    assert result.segments["0"].indirect.high < result.segments["1"].indirect.low
    assert (
        result.segments["1"].total
        == ns.spillover(graph, "z", "y", "before", where="plan = 1").total
    )
    assert len(result.plot().axes) == 3 and json.loads(json.dumps(result.to_dict()))["segments"]


@pytest.mark.slow
def test_the_bands_of_the_picture_cover_a_flat_truth_under_autocorrelation():
    """The points of one curve miss together, so it is the number of curves that counts."""
    w, covered = world("block", 1200), []
    for rng in map(np.random.default_rng, range(80)):
        y = 2 * rng.normal(size=w.n)[w.communities] + rng.normal(size=w.n)
        columns, options = linear.assign(w, "cluster", rng)
        for curve in ns.spillover(attached(w, y=y, **columns), "z", "y", **options)._responses:
            covered += list(np.abs(curve.mean - y[w.degree > 0].mean()) < curve.reach)
    assert len(covered) > 100 and 0.88 < np.mean(covered) < 1


def test_a_regular_graph_works_and_a_design_that_cannot_tell_the_effects_apart_is_refused():
    rng = np.random.default_rng(0)
    z, (x, noise) = rng.integers(2, size=2000), rng.normal(size=(2, 2000))
    nodes = {"id": range(2000), "z": z, "copy": z, "x": x, "y": z + noise}
    ring = ns.read_graph(nx.cycle_graph(2000), nodes)
    direct = ns.spillover(ring, "z", "y", "x").direct
    assert abs(direct.value - 1) < 3 * direct.stderr < 0.2
    clique = ns.read_graph(nx.complete_graph(40), nodes)
    for graph, given in ((ring, "copy"), (clique, None)):
        with pytest.raises(ns.InputError, match="cannot be told apart"):
            ns.spillover(graph, "z", "y", given)


@pytest.mark.parametrize("clusters", [None, "group"])
def test_an_experiment_on_a_few_stars_warns_that_its_intervals_are_rough(clusters):
    ids, rng = np.arange(600), np.random.default_rng(0)
    z = ids % 2 if clusters else np.r_[0, 1, 0, 1, rng.integers(2, size=596)]
    nodes = pl.DataFrame({"id": ids, "z": z, "group": ids % 60, "y": z + rng.normal(size=600)})
    edges = pl.DataFrame({"source": rng.integers(4, size=596), "target": ids[4:]})
    result = ns.spillover(ns.read_graph(edges, nodes), "z", "y", clusters=clusters)
    assert any("carry most of the variance" in text for text in result.warnings)


def test_the_picture_has_the_arms_the_direct_effect_apart_when_rates_differ():
    rng = np.random.default_rng(0)
    stratum = rng.integers(2, size=W.n)
    z = rng.random(W.n) < 0.1 + 0.5 * stratum
    graph = attached(z=z, g=stratum, y=z + 0.01 * rng.normal(size=W.n))
    control, treated = ns.spillover(graph, "z", "y", strata="g")._responses
    np.testing.assert_allclose(np.r_[control.mean + 1, treated.mean], 1, atol=0.02)


def test_the_sentence_names_the_levels_that_count():
    rng = np.random.default_rng(0)
    arm, left = rng.choice(["new", "old"], W.n), rng.choice(["churned", "stayed"], W.n)
    text = " ".join(str(ns.spillover(attached(arm=arm, left=left), "arm", "left")).split())
    assert "arm = old (taken as the treatment, against new)" in text
    assert "would change the share with left = stayed" in text


def test_warnings_of_uneven_attrition_and_of_arms_that_sound_reversed():
    rng = np.random.default_rng(0)
    z, y, lost = rng.random(W.n) < 0.5, rng.normal(size=W.n), rng.random(W.n) < 0.2
    outcomes = {"even": np.where(lost, np.nan, y), "uneven": np.where(lost & z, np.nan, y)}
    graph = attached(z=z, arm=np.where(z, "new", "old"), **outcomes)
    assert ns.spillover(graph, "z", "even").warnings == ()
    assert "more often among treated nodes" in ns.spillover(graph, "z", "uneven").warnings[0]
    assert "sounds like the control" in ns.spillover(graph, "arm", "even").warnings[0]


def test_warnings_when_the_treatment_is_not_randomised_as_declared():
    rng = np.random.default_rng(0)
    columns, _ = linear.assign(W, "cluster", rng)
    hubs = rng.random(W.n) < np.where(W.degree > 5, 0.7, 0.3)
    coin = rng.random(W.n) < 0.5
    graph = attached(y=rng.normal(size=W.n), hubs=hubs, band=W.degree > 5, coin=coin, **columns)

    def warnings(treatment, **options):
        return " ".join(ns.spillover(graph, treatment, "y", **options).warnings)

    assert "name the groups in clusters" in warnings("z")
    assert "more neighbours than controls" in warnings("hubs")
    assert warnings("coin") == warnings("hubs", strata="band") == ""
    assert "look randomised" not in warnings("z", clusters="group")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "age"}, "must have two values"),
        ({"treatment": "region"}, "must have two values, but has 4"),
        ({"outcome": "region"}, "outcome 'region' must have two values"),
        ({"treatment": "treatd"}, "Did you mean 'treated'"),
        ({"treatment": "neighbors(treated)"}, "one column"),
        ({"given": "neighbors(treated)"}, "known before the experiment"),
        ({"focal": "spend > 1"}, "known before the experiment"),
        ({"clusters": "region"}, "nodes in both arms"),
        ({"strata": "id"}, "No stratum"),
        ({"by": "age"}, "limit is 30"),
        ({"focal": "age > -100"}, "No treatment can be redrawn"),
        ({"focal": "age"}, "focal='age' must be true or false"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.spillover(ns.read_graph(*DATA), **{"treatment": "treated", "outcome": "spend"} | options)


@pytest.mark.slow
def test_one_answer_for_any_budget_and_on_a_cluster(large, client):
    def answers(**execution):
        graph = ns.read_graph(*large, **execution).with_columns({"old": "age > 40"})
        default = ns.spillover(graph, "treated", "spend", "old", strata="region")
        focal = ns.spillover(graph, "treated", "spend", focal="auto", permutations=20)
        return default, focal, graph.export("neighbors(old)").rows()[:1000]

    expected = answers()
    with oracle.cut(4, 16):
        assert answers(memory="330MB") == expected
    assert answers(client=client) == expected


def test_the_command_recovers_a_simulated_cluster_experiment(cli, tmp_path):
    words = "--model", "block", "--clusters", 50, "--spillover", 0.5, "--out", tmp_path
    assert cli("simulate", *words)[0] == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    files = "--edges", tmp_path / "edges.parquet", "--nodes", tmp_path / "nodes.parquet"
    design = "--treatment", "treated", "--outcome", "<cents>", "--clusters", "cluster"
    more = "--derive", "<cents>=100 * spend", "--json", "--report", tmp_path / "page.html"
    found = json.loads(cli("spillover", *files, *design, *more)[1])
    for name in ("direct", "indirect", "total"):
        assert abs(found[name]["value"] - 100 * truth[name]) < 3.5 * found[name]["stderr"]
    page = (tmp_path / "page.html").read_text()
    assert truth["total"] == 1.5 and "curve (95% interval)" in page and "<cents>" not in page
