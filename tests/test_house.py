"""The shape of the project: imports, public names, stored formats and the examples in the docs."""

import ast
import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

import nird_scale as ns
import nird_scale.causal
import nird_scale.testing

ROOT = Path(__file__).parent.parent
BASE = {"errors", "files", "hashing", "version"}
MAY_IMPORT = {
    "sources": set(),
    "stats": set(),
    "views": set(),
    "store": {"sources"},
    "engine": {"sources", "store", "stats", "views"},
    "simulate": {"engine"},
    "checks": {"engine", "store", "views"},
    "causal": {"engine"},
    "testing": {"checks", "engine"},
    "cli": {"checks", "engine", "simulate", "views"},
    "__init__": {"checks", "engine"},
    "__main__": {"cli"},
} | {name: set() for name in BASE}
NO_DASK = {"sources", "stats", "store", "views"}


def imports(file):
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            yield from ([*start, *(node.module or alias.name).split(".")] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    place = ROOT / "nird_scale" / layer
    names = [
        name
        for file in [*place.glob("*.py")] or [place.with_suffix(".py")]
        for name in imports(file)
    ]
    assert {name[1] for name in names if name[0] == "nird_scale" and name[1:]} <= {
        layer,
        *BASE,
        *MAY_IMPORT[layer],
    }
    assert layer not in NO_DASK or not {name[0] for name in names} & {"dask", "distributed"}
    assert layer != "stats" or ["nird_scale", "files"] not in names


def test_every_layer_has_a_rule():
    layers = {
        path.stem
        for path in (ROOT / "nird_scale").iterdir()
        if path.suffix == ".py" or (path / "__init__.py").exists()
    }
    assert layers == set(MAY_IMPORT)


def test_the_reference_lists_the_public_names():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    listed = re.findall(
        r"^\| `(?:\w+\.)?(\w+)",
        reference.split("## Public names")[1].split("\n## ")[0],
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(
        [*ns.__all__, *nird_scale.testing.__all__, *nird_scale.causal.__all__]
    )


def test_a_store_of_format_1_opens_whole(tmp_path):
    """The fixture must never be made again: it stands for what users have on disk."""
    fixture = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "fixture")
    reading = {
        "weight": "w",
        "relation": "kind",
        "directed": True,
        "target_nodes": fixture / "items.csv",
    }
    stored, fresh = (
        ns.open_graph(fixture / "store"),
        ns.read_graph(fixture / "edges.csv", fixture / "users.csv", **reading),
    )
    assert stored.info() == fresh.info()
    for graph in (
        stored,
        stored.with_attributes(fixture / "users.csv"),
    ):  # the latter needs the same hash
        for x in ("neighbors(price, via=bought)", "neighbors(age, day, flag, hops=2)"):
            assert ns.independence_test(graph, x, "city") == ns.independence_test(fresh, x, "city")


def test_the_examples_in_the_readme(cli, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text("utf-8")
    commands = re.findall(
        r"^\$ nird-scale ((?:.*\\\n)*.*)\n((?:[^$`\n].*\n)*)", readme, re.MULTILINE
    )
    assert len(commands) >= 3
    for command, shown in commands:
        code, out, _ = cli(*shlex.split(command.replace("\\\n", " ")))
        assert code == 0 and shown in out
    examples = doctest.DocTestParser().get_doctest(readme.replace("```", ""), {}, "README", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
