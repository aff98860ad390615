"""The shape of the project: imports, public names, stored formats and the examples in the docs."""

import ast
import collections
import dataclasses
import doctest
import graphlib
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import nird_scale as ns
import nird_scale.causal
import nird_scale.testing
from nird_scale.checks import keys
from nird_scale.ingest.options import ReadOptions
from nird_scale.options import outside_name
from nird_scale.query.experiment import ExperimentOptions
from nird_scale.query.influence import InfluenceOptions
from nird_scale.query.options import Options
from nird_scale.runtime.options import ExecutionOptions

from . import surface

ROOT = Path(__file__).parent.parent
BASE = {"chunking", "errors", "files", "forks", "hashing", "kernels", "memo", "version"}
BASE |= {"calendars", "options", "phrases", "warning"}
# A package may import those in later rows, and none in its own.
LAYERS = [
    {"__main__"},
    {"cli", "__init__", "causal", "testing"},
    {"checks", "simulate"},
    {"api"},
    {"views"},
    {"planning"},
    {"experiments", "panels"},
    {"inference", "ingest", "partition"},
    {"query", "linalg"},
    {"store", "arrays"},
    {"runtime", "sources", "stats"},
]
PURE = {
    "stats": {"hashing", "kernels"},
    "views": {"errors", "phrases", "warning"},
}  # all that these may import of ours


def modules():
    return {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "nird_scale").rglob("*.py")
    }


def imports(file):
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            # `import nird_scale` is how a worker is asked for its version.
            yield from (a.name.split(".") for a in node.names if a.name != "nird_scale")
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            module = [*start, *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


def package_of(file):
    return file.relative_to(ROOT / "nird_scale").parts[0].removesuffix(".py")


def test_imports_run_one_way_and_only_the_runtime_knows_dask():
    assert set(map(package_of, modules().values())) == BASE.union(*LAYERS)
    for file in modules().values():
        package, names = package_of(file), list(imports(file))
        row = next((i for i, row in enumerate(LAYERS) if package in row), len(LAYERS))
        allowed = PURE.get(package, BASE.union(*LAYERS[row + 1 :])) | {package}
        assert {name[1] for name in names if name[0] == "nird_scale"} <= allowed, file
        assert package == "runtime" or not {name[0] for name in names} & {"dask", "distributed"}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    known, needs = modules(), {}
    for module, file in known.items():
        found = ((".".join(name), ".".join(name[:-1])) for name in imports(file))
        needs[module] = {whole if whole in known else parent for whole, parent in found} & {*known}
    graphlib.TopologicalSorter(needs).prepare()
    assert needs["nird_scale.api.graph"] > {"nird_scale.ingest.attach"}


def test_no_two_classes_have_one_name():
    trees = (ast.parse(file.read_text("utf-8")) for file in modules().values())
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    counts = collections.Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize(
    ("kind", "function", "command", "known"),
    [
        (Options, ns.independence_test, "test", keys.ENTRIES["test"]),
        (ExperimentOptions, ns.spillover, "spillover", keys.ENTRIES["spillover"]),
        (InfluenceOptions, ns.influence, "influence", keys.ENTRIES["influence"]),
        (ReadOptions, ns.read_graph, "prepare", keys.GRAPH),
        (ExecutionOptions, ns.read_graph, "run", keys.TOP),
    ],
)
def test_each_option_is_a_keyword_a_flag_and_a_key_with_one_default(kind, function, command, known):
    parameters, flags = inspect.signature(function).parameters, surface.flags()[command]
    for field in (f for f in dataclasses.fields(kind) if f.name not in ("lenient", "vet")):
        name = outside_name(field.name)
        flag = flags["--" + name.replace("_", "-")]
        assert name in known and field.name in parameters
        if field.default is not dataclasses.MISSING:
            assert parameters[field.name].default == flag["default"] == field.default, name


def test_each_threshold_says_where_it_comes_from():
    lines = (ROOT / "nird_scale/inference/policy.py").read_text("utf-8").splitlines()
    thresholds = [line for line in lines if re.match(r"[A-Z_]+ = ", line)]
    assert thresholds and all(re.search("# (Derived|Literature|Measured): ", t) for t in thresholds)


def test_the_architecture_page_has_the_same_layers():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (\d+) \| `(\w+)`", page, re.MULTILINE)
    packages = {path.parent.name for path in ROOT.glob("nird_scale/*/__init__.py")} - BASE
    assert {name for _, name in rows} == packages
    assert all(name in LAYERS[int(layer)] for layer, name in rows)


PUBLIC = {
    name: getattr(module, name)
    for module in (ns, nird_scale.testing, nird_scale.causal)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name)) or name == "CausalTest"
} | {name: value for name, value in vars(ns.Graph).items() if callable(value) and name[0] != "_"}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_functions_document_their_parameters_and_a_working_example(
    name, monkeypatch, tmp_path
):
    text, parameters = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name]).parameters
    described = " ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)).replace(",", "")
    assert set(parameters) - {"self"} <= set(described.split())
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"ns": ns, **PUBLIC}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner().run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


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


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_store_of_each_format_opens_whole(tmp_path, version):
    """A fixture must never be made again: it stands for what users have on disk."""
    store = shutil.copytree(ROOT / f"tests/fixtures/format-{version}/store", tmp_path / "store")
    fixture = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "fixture")
    reading = {
        "weight": "w",
        "relation": "kind",
        "directed": True,
        "target_nodes": fixture / "items.csv",
    }
    stored, fresh = (
        ns.open_graph(store),
        ns.read_graph(fixture / "edges.csv", fixture / "users.csv", **reading),
    )
    assert stored.info() == fresh.info()
    for graph in (
        stored,
        stored.with_attributes(fixture / "users.csv"),
    ):  # the latter needs the same hash
        for x in ("neighbors(price, via=bought)", "neighbors(age, day, flag, hops=2)"):
            assert ns.independence_test(graph, x, "city") == ns.independence_test(fresh, x, "city")


def test_a_store_of_format_5_keeps_its_zone_and_its_floats(tmp_path):
    store = shutil.copytree(ROOT / "tests/fixtures/format-5/store", tmp_path / "store")
    graph = ns.open_graph(store).with_columns({"hour": "hour(seen)", "low": "score <= 0.1"})
    assert graph.export(["hour", "low"]).rows() == [(0, 0, True), (1, 1, False), (2, 2, False)]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/{name}.md"
            for name in (
                "conditional",
                "design",
                "experiments",
                "exploring",
                "influence",
                "warnings",
            )
        ),
    ],
)
def test_the_examples_in_the_readme_and_the_tutorial(page, cli, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / page).read_text("utf-8").split("## A real experiment")[0]
    commands = re.findall(
        r"^\$ nird-scale ((?:.*\\\n)*.*)\n((?:[^$`\n].*\n)*)", readme, re.MULTILINE
    )
    assert commands or ">>>" in readme
    for command, shown in commands:
        code, out, _ = cli(*shlex.split(command.replace("\\\n", " ")))
        assert code == 0 and shown in out
    examples = doctest.DocTestParser().get_doctest(readme.replace("```", ""), {}, "README", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert (outcome.attempted or ">>>" not in readme) and not outcome.failed


@pytest.mark.parametrize(("spillover", "code"), [(0, 0), (0.5, 1)])
def test_the_gate_in_the_manual(cli, tmp_path, spillover, code):
    text = (ROOT / "docs/pipelines.md").read_text("utf-8").split("```toml")[1].split("```")[0]
    (tmp_path / "checks.toml").write_text(text)
    cli("simulate", "--out", tmp_path, "--nodes", 20000, "--spillover", spillover)
    (tmp_path / "users").mkdir()
    (tmp_path / "nodes.parquet").rename(tmp_path / "users/1.parquet")
    assert cli("run", tmp_path / "checks.toml", "--set", "day=1")[0] == code


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for target, part in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), (page.name, target)
            titles = re.findall(r"^#+ (.+)", file.read_text("utf-8"), re.M) if part else [""]
            anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in titles]
            assert part in anchors, (page.name, target, part)


def test_the_citation_has_this_version():
    assert f"\nversion: {ns.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
