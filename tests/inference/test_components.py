"""A result says which tests made its p-value, and how its slope was computed."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import nird_scale as ns
from nird_scale.stats.estimates import critical_value
from nird_scale.stats.tail import student_tail
from pipelines.worlds import world

from .. import references

FILES = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
WHITENED = ["whitened_linear", "whitened_kernel", "kernel"]


@pytest.mark.parametrize(
    ("job", "names", "estimator"),
    [
        ("independent", ["kernel"], "least squares, with a design-based"),
        ("smooth x", ["kernel"], "least squares, with a network HAC"),
        ("smooth y", WHITENED, "least squares, with a design-based"),
        ("both smooth", WHITENED, "whitened values, with a network HAC"),
        ("both smooth, labels", WHITENED[1:], None),
        ("gaps", WHITENED, "attenuation"),
        ("permutation", ["kernel"], "least squares"),
        ("experiment", ["linear", "by_arm", "quadratic", "kernel", "indirect"], "design-based"),
        ("experiment by cluster", ["linear", "quadratic", "kernel", "indirect"], "cluster-robust"),
        ("experiment, focal", ["focal"], "design-based"),
    ],
)
def test_each_question_names_its_components_and_its_estimator(job, names, estimator):
    result = pickle.loads(pickle.dumps(references.run(job)[0]))
    assert [each.name for each in result.components] == names
    assert sum(each.weight for each in result.components) == pytest.approx(1)
    assert result.pvalue >= min(each.pvalue for each in result.components)
    assert estimator in result.estimator if estimator else result.estimator is None
    document = json.loads(json.dumps(result.to_dict()))
    assert document["components"] == [vars(each) for each in result.components]
    assert document["estimator"] == result.estimator


@pytest.mark.parametrize(
    "words",
    [
        ["test", "-x", "neighbors(treated)", "-y", "spend"],
        ["spillover", "--treatment", "treated", "--outcome", "spend"],
    ],
)
def test_the_command_and_its_report_show_them(cli, tmp_path, words):
    code, out, _ = cli(*words, *FILES, "--json", "--report", tmp_path / "report.html")
    found, page = json.loads(out), (tmp_path / "report.html").read_text("utf-8")
    assert code == 0 and found["estimator"] in page
    assert all(f"{each['name']} p = {each['pvalue']:.2g}" in page for each in found["components"])


@pytest.mark.slow
def test_the_detectable_effect_does_not_follow_the_pvalue():
    """Like data with a combined p-value, which is small in some draws and large in others."""
    w, found = world("erdos-renyi", 3000), []
    for rng in map(np.random.default_rng, range(8)):
        x, y = (np.digitize(w.stationary(0.9, rng), [-0.5, 0.5]).astype(str) for _ in "xy")
        graph = w.graph.with_attributes({"id": np.arange(w.n), "x": x, "y": y})
        found.append(ns.independence_test(graph, "neighbors(x)", "y"))
    assert all(len(each.components) > 1 for each in found)
    assert np.ptp([each.pvalue for each in found]) > 0.5
    sizes = [each._detectable for each in found]
    assert max(sizes) < 1.5 * min(sizes)


@pytest.mark.parametrize("dof", [3, 20, 30, 31.5, 255, 1999])
def test_students_distribution_equals_scipys(dof):
    assert critical_value(dof) == pytest.approx(stats.t.ppf(0.975, dof), abs=1e-6)
    for t in (0, 0.5, 2, 6, 9):
        assert student_tail(t, dof) == pytest.approx(2 * stats.t.sf(t, dof), rel=1e-4, abs=0)
