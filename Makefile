PYTHON ?= python3
BIN := .venv/bin
export PYBAMM_DISABLE_TELEMETRY := true

.PHONY: demo test lint bench

demo: .venv/product
	$(BIN)/rig demo

# Three workers suit two cores, since many tests wait for real time to pass.
test: lint
	$(BIN)/pytest -n 3 --dist worksteal -q

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers live in an environment of their own. ONLY="tick storage" picks benchmarks.
bench: .venv-peers/ready
	.venv-peers/bin/python -m tests.benchmarks $(ONLY)

.venv-peers/ready: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --editable ".[peers]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/product
