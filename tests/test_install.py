"""The package works when it is installed from a wheel or a git URL, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def pip(*words):
    subprocess.run(
        [sys.executable, "-m", "pip", *words, "-q", "--no-deps", "--no-build-isolation"], check=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_command(origin, tmp_path):
    if origin == "wheel":
        pip("wheel", ROOT, "-w", tmp_path)
        (package,) = tmp_path.glob("*.whl")
        assert "-cp311-abi3-" in package.name
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    pip("install", package, "--target", tmp_path / "site")
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "text": True,
    }
    where = subprocess.check_output(
        [sys.executable, "-c", "import nird_scale as n; print(n.__file__)"], **options
    )
    assert where.startswith(str(tmp_path))
    files = "--edges", ROOT / "data/edges.parquet", "--nodes", ROOT / "data/nodes.parquet"
    command = (
        tmp_path / "site/bin/nird-scale",
        "test",
        *files,
        "-x",
        "neighbors(treated)",
        "-y",
        "spend",
    )
    assert json.loads(subprocess.check_output([*command, "--json"], **options))["pvalue"] < 0.01
