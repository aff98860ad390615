"""`by` in a test, against least squares and the tests of single segments."""

import json

import numpy as np
import pytest

import nird_scale as ns
from pipelines.worlds import standard, world

from ..levels import assert_level, assert_rate, rejections

W = world("block", 6000)
CITY = np.arange(W.n) % 30  # the block model's communities


def graph_of(**columns):
    return W.graph.with_attributes({"id": np.arange(W.n), "city": CITY} | columns)


@pytest.fixture(scope="module")
def three_cities():
    x, noise = np.random.default_rng(0).normal(size=(2, W.n))
    y = 2 * (CITY < 3) * (W.mean @ x) + noise
    return graph_of(x=x, y=y), x, y


def test_each_segment_has_its_own_least_squares_slope_and_error(three_cities):
    graph, x, y = three_cities
    found = ns.independence_test(graph, "neighbors(x)", "y", by="city")
    assert found.pvalue == ns.independence_test(graph, "neighbors(x)", "y").pvalue
    assert list(found.segments) == list(map(str, range(30)))
    for city in (0, 7, 29):
        part, inside = found.segments[str(city)], (city == CITY) & (W.degree > 0)
        alone = ns.independence_test(
            graph, "neighbors(x)", "y", where=f"city = {city}", null="network"
        )
        assert part.slope.value == pytest.approx(
            np.polyfit((W.mean @ x)[inside], y[inside], 1)[0], 1e-4
        )
        assert part.n == inside.sum() and part.statistic == pytest.approx(alone.statistic, rel=0.05)
        assert 0.8 < part.slope.stderr / alone.slope.stderr < 1.4
    first = (
        str(found)
        .split("By city, a dependence was found in 3 of 30 segments.\n")[1]
        .split("\n")[1:4]
    )
    assert {row.split()[0] for row in first} == {"0", "1", "2"}
    assert json.dumps(found.to_dict(), allow_nan=False) and len(found.plot().axes) == 3
    assert "corrected p" in found._repr_html_()


def test_the_slope_finds_what_the_kernel_misses_in_a_smooth_segment():
    rng = np.random.default_rng(0)
    x, noise = W.stationary(0.8, rng), W.stationary(0.8, rng)
    graph = graph_of(x=x, y=noise + 0.35 * standard(W.mean @ x), kind=(noise > 0) + 1 * (noise > 1))
    parts = ns.independence_test(graph, "neighbors(x)", "y", by="city").segments.values()
    kernel = [c.pvalue for part in parts for c in part.components if c.name == "kernel"]
    assert rejections(part.pvalue for part in parts) > rejections(kernel)
    for part in parts:
        least = min(each.pvalue for each in part.components)
        assert part.pvalue == pytest.approx(1 - (1 - least) ** 2, abs=1e-12)
    labelled = graph.with_columns({"level": "concat('k', kind)"})
    found = ns.independence_test(labelled, "neighbors(x)", "level", by="city").segments["0"]
    assert [(each.name, each.weight) for each in found.components] == [("kernel", 1)]


@pytest.mark.slow
def test_level_and_coverage_where_both_sides_are_smooth_or_share_a_column():
    levels, misses, rng = {}, {}, np.random.default_rng(0)
    groups = {"city": CITY, "plan": rng.integers(30, size=W.n)}
    for _ in range(4):
        own, white = W.stationary(0.8, rng), rng.normal(size=W.n)
        columns = {"x": own, "y": W.stationary(0.8, rng), "white": white}
        graph = graph_of(**columns, **groups, follows=(CITY % 3 - 1) * own + white)
        for by in groups:
            questions = [("x", "y"), ("white", "white"), *[("x", "follows", "x")] * (by == "city")]
            for x, *rest in questions:
                parts = ns.independence_test(
                    graph, f"neighbors({x})", *rest, by=by
                ).segments.values()
                levels.setdefault((by, *rest), []).extend(part.pvalue for part in parts)
                misses.setdefault((by, *rest), []).extend(
                    p.slope.low * p.slope.high > 0 for p in parts
                )
    assert_level(levels)
    assert_rate(misses)


def test_many_segments_are_named_and_tiny_ones_are_left_out(three_cities):
    graph = three_cities[0].with_columns(
        {"cell": "CASE WHEN id < 3 THEN 'tiny' WHEN id > 9 THEN concat('c', id % 200) END"}
    )
    found = ns.independence_test(graph, "neighbors(x)", "city", by="cell")
    assert len(found.segments) == 200 and "c199" in found.segments
    assert {"segment_left_out", "outside_segments"} <= {each.code for each in found.warnings}
    with pytest.raises(ns.InputError, match="the limit is 1,000 segments"):
        ns.independence_test(graph, "neighbors(x)", "y", by="id")


@pytest.mark.slow
def test_segments_have_the_same_bits_on_workers(large, client):
    graph, asked = ns.read_graph(*large), {"given": "treated", "by": "region"}
    found = ns.independence_test(graph, "neighbors(age)", "spend", **asked)
    assert found == ns.independence_test(graph, "neighbors(age)", "spend", **asked, client=client)
