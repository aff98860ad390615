"""Programs written against a release keep working. The surface may grow, and nothing may go.

Each file in fixtures/released was written by the release that it is named after. Never edit one.
"""

import json
import shutil

import pytest

import nird_scale as ns
from nird_scale.files import Location

from . import references, surface

RELEASES = sorted((surface.ROOT / "tests/fixtures/released").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module", params=RELEASES, ids=lambda file: file.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return surface.outputs(tmp_path_factory.mktemp("outputs"))


def test_there_is_a_release_to_compare_with():
    assert {"ba9a08b", "a8e27f8", "42568de"} <= {file.stem for file in RELEASES}


def test_signatures_and_defaults(released):
    current = surface.signatures()
    for name, parameters in released["signatures"].items():
        now = {parameter: (kind, default) for parameter, kind, default in current[name]}
        positional = [parameter for parameter, kind, _ in parameters if kind in POSITIONAL]
        assert list(now)[: len(positional)] == positional, name
        for parameter, kind, default in parameters:
            now_kind, now_default = now.pop(parameter)
            assert now_kind == kind and default in (None, now_default), (name, parameter)
        assert all(default or kind.startswith("VAR") for kind, default in now.values()), name
    assert issubclass(ns.InputError, ValueError)


def test_flags(released):
    current = surface.flags()
    for command, flags in released["flags"].items():
        for flag, then in flags.items():
            now = current[command].pop(flag)
            assert all(now[key] == then[key] for key in ("default", "nargs", "repeats")), flag
            assert now["required"] <= then["required"], flag
            assert set(now["choices"]) >= set(then["choices"]), flag
        assert not any(added["required"] for added in current[command].values()), command


def test_json_keys_and_their_types(released, outputs):
    for name, keys in released["keys"].items():
        assert not set(keys) - set(outputs["keys"][name]), name


def test_columns_keep_their_types_and_places(released, outputs):
    for name, columns in released["columns"].items():
        assert outputs["columns"][name][: len(columns)] == columns, name


def test_answers_on_the_store_of_format_1(released, tmp_path):
    for now, then in zip(surface.fixture_answers(tmp_path), released["answers"]):
        assert now == then | {"statistic": pytest.approx(then["statistic"], rel=1e-4)}


# Figures of a8e27f8 that were wrong. The dense oracles check what they are now.
INTERVAL = ["stderr", "low", "high"]
CORRECTED = {
    # The null was narrowed by what smooth features explain by chance.
    "smooth x": ["pvalue", "effect", *INTERVAL],
    "nested": ["pvalue"],
    # The slope's variance was too small where x is smooth.
    **dict.fromkeys(
        [name for name in references.TESTS if "both smooth" in name or "swapped" in name], INTERVAL
    ),
    **dict.fromkeys(["own neighbours", "a shared column", "weighted and directed"], INTERVAL),
    "small and smooth": INTERVAL,
    "screen": ["slope_stderr", "pvalue"],  # it has both of these kinds
    # Missing neighbours shrank the slope.
    "gaps": ["slope"],
    # Exclusion bias.
    "given a mean": ["statistic", "pvalue", "slope"],
    "binned": ["statistic", "pvalue", "effect", "slope"],
    # A node without neighbours was left out, and the test of curvature took too few redraws.
    **{name: ["n", "dropped", "pvalue", "indirect", "total"] for name in references.EXPERIMENTS},
    # And the basis for covariates was too rich, and a cluster's weight came from redraws.
    **dict.fromkeys(
        ["experiment, adjusted", "experiment by cluster"],
        ("n", "dropped", "pvalue", "direct", "indirect", "total"),
    ),
}
WHITENED = [name for name in references.TESTS if "both smooth" in name and "labels" not in name]
WHITENED += ["weighted and directed", "small and smooth", "smooth y, sides swapped", "screen"]
for names, figures in [
    # The filters missed what the followers of a hub share, in the test and in the slope.
    (WHITENED, ["pvalue", "slope"]),
    # The same, where y alone is filtered. These also had a combination of their own.
    (["smooth y", "smooth y, two steps", "gaps", "given, smooth y", "slow modes"], ["pvalue"]),
    # The design-based variance left out the leverage of hubs, and was too small among a few.
    (["independent", "smooth y, two steps", "given, smooth y", "stars", "exact"], INTERVAL),
    (["permutation of a mean"], INTERVAL),
    # The index of y followed its noise.
    (["given, both smooth"], ["statistic"]),
]:
    CORRECTED |= {name: [*CORRECTED.get(name, ()), *figures] for name in names}


def uncorrected(figures, name):
    if isinstance(figures, list):
        return [uncorrected(row, name) for row in figures]
    if not isinstance(figures, dict):
        return figures
    left_out = CORRECTED.get(name, ())
    return {k: uncorrected(v, name) for k, v in figures.items() if k not in left_out}


def nearly(value):
    """Another CPU or library version can change the last digits."""
    if isinstance(value, dict):
        return {key: nearly(item) for key, item in value.items()}
    if isinstance(value, list):
        return [nearly(item) for item in value]
    return pytest.approx(value, rel=1e-2, abs=1e-9) if isinstance(value, float) else value


@pytest.mark.parametrize("name", references.JOBS)
def test_the_reference_jobs_give_their_pinned_results_in_no_more_passes(name):
    result, passes = references.run(name)
    pinned = json.loads((surface.ROOT / "tests/fixtures/released/a8e27f8.json").read_text())
    now, then = references.figures(result), pinned["results"][name]
    assert uncorrected(now, name) == nearly(uncorrected(then, name))
    assert len(passes) <= references.MOST_PASSES[name]


@pytest.mark.parametrize(
    ("x", "expect", "code"),
    [("treated", "dependent", 0), ("treated", "independent", 1), ("treatd", "dependent", 2)],
)
def test_exit_codes_of_the_gate(tmp_path, x, expect, code):
    shutil.copytree(surface.ROOT / "data", tmp_path, dirs_exist_ok=True)
    (tmp_path / "checks.toml").write_text(
        "[graph]\nedges = 'edges.parquet'\nnodes = 'nodes.parquet'\n"
        f"[[test]]\nx = 'neighbors({x})'\ny = 'spend'\nexpect = '{expect}'\n"
    )
    assert surface.command("run", tmp_path / "checks.toml")[0] == code


@pytest.mark.parametrize(("fault", "code"), [(None, 0), (MemoryError, 3), (KeyboardInterrupt, 130)])
def test_exit_codes_of_a_test(monkeypatch, fault, code):
    def fail(*_):
        raise fault

    if fault:
        monkeypatch.setattr(Location, "create", fail)
    files = "--edges", "data/edges.parquet", "--nodes", "data/nodes.parquet"
    assert surface.command("test", *files, "-x", "neighbors(treated)", "-y", "spend")[0] == code


@pytest.mark.parametrize("words", [["info", "no-such-store"], ["test", "--no-such-flag"]])
def test_bad_input_exits_2(words):
    assert surface.command(*words)[0] == 2
