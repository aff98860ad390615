PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard nird_scale/kernels/*.[ch])

# The tests start many processes, each of which would otherwise compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint bench

demo: $(VENV)/.runtime
	$(BIN)/nird-scale spillover --edges data/edges.parquet --nodes data/nodes.parquet \
		--treatment treated --outcome spend
	$(BIN)/nird-scale test --edges data/edges.parquet --nodes data/nodes.parquet \
		-x 'neighbors(treated)' -y spend --given treated

# Three processes keep two cores busy, since many tests wait for servers and workers.
test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 3 --dist loadfile -m 'not slow'

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

test-lowest: $(VENV)/.dev
	$(BIN)/uv venv -q --seed --allow-existing -p $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install -q -p $(VENV)/lowest --resolution lowest-direct -e '.[dev]'
	$(VENV)/lowest/bin/python -m pytest -q -n 3 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m bench.million

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# pip takes minutes to find versions of s3fs and moto that go together, and uv takes seconds. But
# uv does not read pip's settings, so pip is tried where uv fails.
$(VENV)/.dev: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv pip install -q -p $(BIN)/python -e '.[dev]' || $(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ $(VENV)/.runtime
