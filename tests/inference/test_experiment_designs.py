"""Two stages, a ramp and a marketplace."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import sparse

import nird_scale as ns
from pipelines.experiments import real_designs
from pipelines.experiments.linear import assign
from pipelines.experiments.trial import analysed, coin
from pipelines.worlds import row_means, world

from ..levels import TRIALS, most_rejections
from .test_curve import codes, is_near

W = world("block", 4000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_two_stages_keep_their_pure_controls(rng):
    columns, options = assign(W, "two stages", rng)
    y = columns["z"] + W.mean @ columns["z"] + 0.3 * rng.normal(size=W.n)
    result = analysed(W, columns | {"y": y}, **options)
    assert {0, 1} < set(columns["rate"]) and result.n == W.n and not result.warnings
    assert is_near(result.direct, 1) and is_near(result.total, 2)
    assert analysed(W, columns | {"y": y}, focal="auto", **options).pvalue == 0.001


def test_rates_of_0_and_1_are_an_assignment_of_clusters(rng):
    columns, options = assign(W, "cluster", rng)
    columns |= {"rate": columns["z"], "y": rng.normal(size=W.n)}
    whole, staged = (analysed(W, columns, saturation=each, **options) for each in (None, "rate"))
    assert (whole.total, whole.curve, whole.pvalue) == (staged.total, staged.curve, staged.pvalue)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"rate": 0.75}, {}, "'town 7' of 'town' has more than one rate"),
        ({"z": 1}, {}, "'town 7' of 'town' has a rate of 0 .* were treated"),
        ({"z": 1}, {"saturation": None}, r"'town \d+' .* both arms.* saturation"),
        ({}, {"saturation": "percent"}, r"'town \d+' \(and \d+ more\) .* 25% as 0.25"),
        ({}, {"saturation": "town"}, "column of numbers"),
        ({}, {"clusters": None}, "needs clusters"),
        ({}, {"rate": 0.5}, "Leave out rate"),
        ({}, {"hops": 4}, "hops must be"),
        ({}, {"unenrolled": "treated"}, "unenrolled cannot be"),
    ],
)
def test_a_design_that_contradicts_the_data_is_refused(change, options, message, rng):
    town = np.arange(W.n) % 80
    rate = (town - 7) % 3 / 2
    columns = {
        "z": coin(W, rate, rng),
        "rate": rate,
        "percent": 100 * rate,
        "y": rng.normal(size=W.n),
    }
    for name, value in change.items():
        columns[name][7] = value
    columns["town"] = [f"town {each}" for each in town]
    with pytest.raises(ns.InputError, match=message):
        analysed(W, columns, **{"clusters": "town", "saturation": "rate"} | options)


@pytest.mark.parametrize("name", real_designs.TWO_STAGES)
def test_real_two_stage_experiments_agree_with_clustered_least_squares(name, real_data):
    result, theirs = real_designs.two_stages(name)
    for effect, (value, stderr) in theirs.items():
        ours = getattr(result, effect)
        assert abs(ours.value - value) < 1.5 * stderr and 0.7 < ours.stderr / stderr < 2
    assert ("uneven_split" in codes(result)) == (name == "france")


def test_a_ramp_says_whom_it_is_for_or_gives_the_launch(rng):
    enrolled = coin(W, 0.3, rng)
    z = coin(W, 0.5, rng) * enrolled
    columns = {"z": np.where(enrolled, z, np.nan), "y": z + W.mean @ z + 0.1 * rng.normal(size=W.n)}
    inside, launch = (analysed(W, columns, unenrolled=each) for each in ("outside", "control"))
    (warning,) = (each for each in inside.warnings if each.grave)
    assert warning.code == "neighbors_outside" and "unenrolled='control'" in warning
    assert "Treating all nodes in the experiment, and no others," in " ".join(str(inside).split())
    assert (
        inside.total.high < 1.5 and is_near(launch.total, 2) and is_near(launch.curve.total, 2, 3)
    )
    assert codes(launch) == ["far_extrapolation"] and launch.n == inside.n == enrolled.sum()
    most = analysed(W, columns | {"z": np.where(coin(W, 0.8, rng), z, np.nan)})
    assert [each.grave for each in most.warnings if each.code == "neighbors_outside"] == [False]


class Shop:
    """Buyers who each look at a few items of one aisle."""

    def __init__(self, rng, buyers=6000, items=2000):
        self.buyer = rng.integers(buyers, size=3 * buyers)
        self.item = rng.integers(items // 100, size=3 * buyers) * 100 + self.buyer % 100
        links = sparse.csr_array((np.ones(3 * buyers), (self.buyer, self.item)), (buyers, items))
        self.links, self.aisle = 1.0 * (links > 0), np.arange(items) % 100
        self.linked = np.mean(self.links.sum(axis=1) > 0)

    def tables(self, promo, spend, swapped=False):
        ends = (self.item, self.buyer) if swapped else (self.buyer, self.item)
        buyers = pl.DataFrame({"id": range(len(spend)), "spend": spend})
        items = pl.DataFrame({"id": range(len(promo)), "promo": promo, "aisle": self.aisle})
        kinds = (items, buyers) if swapped else (buyers, items)
        return dict(
            zip(
                ("edges", "nodes", "target_nodes"),
                (pl.DataFrame(ends, ["source", "target"]), *kinds),
            )
        )


@pytest.mark.parametrize(("swapped", "directed"), [(False, False), (True, True)])
def test_a_marketplace_has_a_total_a_lift_and_a_curve(swapped, directed, rng):
    shop, promo = Shop(rng), rng.integers(2, size=2000)
    spend = 4 + (shop.links @ promo > 0) + 0.3 * rng.normal(size=6000)
    graph = ns.read_graph(**shop.tables(promo, spend, swapped), directed=directed)
    result = ns.spillover(graph, "promo", "spend", rate=0.5, placebos=TRIALS)
    assert result.direct is result.naive is result.curve.direct is None
    assert result.total == result.indirect and codes(result) == ["bent_response"]
    assert is_near(result.curve.total, shop.linked, 0.1) and is_near(
        result.curve.lift, shop.linked / 4
    )
    assert result.counts == {"0": 2000 - promo.sum(), "1": promo.sum()} and result.n == 6000
    assert result.pvalue < 1e-6 and len(result.plot().axes) == 2
    assert 1 - result.placebo.curve_covered <= most_rejections(TRIALS) / TRIALS
    with pytest.raises(ns.InputError, match="same kind of node"):
        ns.spillover(graph, "promo", "aisle")


def test_a_marketplace_has_the_same_checks(rng, cli, tmp_path):
    shop, noise = Shop(rng), rng.normal(size=6000)
    by_aisle, coins = rng.integers(2, size=100)[shop.aisle], rng.integers(2, size=2000)

    def result(promo, spend, **options):
        return ns.spillover(ns.read_graph(**shop.tables(promo, spend)), "promo", "spend", **options)

    assert codes(result(coins, noise)) == [] and "clustered_treatment" in codes(
        result(by_aisle, noise)
    )
    declared = result(by_aisle, noise + row_means(shop.links) @ by_aisle, clusters="aisle")
    assert codes(declared) == [] and is_near(declared.total, shop.linked)
    assert "unbalanced_degree" in codes(result(shop.links.sum(axis=0) > 8, noise))
    share = row_means(shop.links) @ coins
    assert "uneven_attrition" in codes(result(coins, np.where(noise > 2 - share, np.nan, noise)))
    far = share + 3 * row_means(shop.links) @ (row_means(shop.links.T) @ share) + 0.2 * noise
    assert "hops=3" in result(coins, far).warnings[0]
    assert is_near(result(coins, far, hops=3).total, 4 * shop.linked)
    flags = []
    for name, table in shop.tables(coins, noise).items():
        table.write_parquet(tmp_path / name)
        flags += [f"--{name.replace('_', '-')}", tmp_path / name]
    more = (
        "--treatment",
        "promo",
        "--outcome",
        "spend",
        "--json",
        "--report",
        tmp_path / "page.html",
    )
    assert json.loads(cli("spillover", *flags, *more)[1])["direct"] is None
