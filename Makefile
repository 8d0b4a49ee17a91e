PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint lab export

demo: .venv/.library
	$(BIN)/matfactor --out report

# With MATFACTOR_DATA set, the cells that need external data sets run too.
test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/nbdev_test $(if $(MATFACTOR_DATA),--flags external)
	$(BIN)/pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: .venv/.dev
	$(BIN)/jupyter lab nbs/index.ipynb

export: .venv/.dev
	$(BIN)/nbdev_export

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.library: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.library
