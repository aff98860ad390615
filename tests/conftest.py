import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nird_scale.cli.main import main

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("NIRD_SCALE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("NIRD_SCALE_DATA does not name the folder of real networks")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    environment = dict(os.environ)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, **options) as local:
        yield local
    os.environ.clear()
    os.environ.update(environment)


@pytest.fixture
def s3(monkeypatch):
    """A mock server, with the small example's edges and nodes in its bucket."""
    from bench.mock_s3 import ENVIRONMENT, serving

    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    with serving() as server:
        server.system.put("data/edges.parquet", "bucket/edges/part-0.parquet")
        server.system.put("data/nodes.parquet", "bucket/nodes.parquet")
        yield server


@pytest.fixture
def cli(capsys):
    """Run the command in this process; returns its exit code, stdout and stderr."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    """Files of a graph with several slabs, blocks and pieces, as (edges, nodes)."""
    out = tmp_path_factory.mktemp("large")
    size = ["--nodes", "140000", "--edges", "1100000"]
    assert main(["simulate", "--model", "heavy-tailed", *size, "--out", str(out)]) == 0
    return out / "edges.parquet", out / "nodes.parquet"
