PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-browser lint lab export notebooks book bench bench-forecast bench-scale replicate

demo: .venv/.library
	$(BIN)/python docs/demo.py report/panel.csv
	$(BIN)/matfactor report/panel.csv --transform auto --out report

# With MATFACTOR_DATA set, the cells that need external data sets run too.
test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/nbdev_test $(if $(MATFACTOR_DATA),--flags external)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --dist worksteal

# The site and the report in Chromium: the one on the PATH, or else the one from "playwright install chromium".
test-browser: book .venv/.browser
	$(BIN)/pytest -q tests/browser

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/ruff check --preview --select SLF001,PLC2701 $$(find matfactor_lit -name '*.py')

# The root is the project's, so that a notebook's links to docs/ and data/ open.
lab: .venv/.dev
	$(BIN)/jupyter lab --ServerApp.root_dir=. nbs/index.ipynb

export: .venv/.dev
	$(BIN)/nbdev_export

# Run notebooks and store their outputs: make notebooks NBS=nbs/index.ipynb
NBS ?= $(shell find nbs -name '*.ipynb' -not -path '*/.*' | sort)
notebooks: export
	$(BIN)/python docs/book/store_outputs.py $(NBS)

book: .venv/.dev
	$(BIN)/python docs/book/build.py

# With MATFACTOR_DATA set, it also times the command and the nowcast beside release 0.2.0.
bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/monitor.py
ifdef MATFACTOR_DATA
	$(BIN)/python benchmarks/command.py
	$(BIN)/python benchmarks/forecast_cost.py
endif

# Needs MATFACTOR_DATA, for the real panels.
bench-forecast: .venv/.dev .venv/.ets
	$(BIN)/python benchmarks/forecast.py
	$(BIN)/python benchmarks/forecast.py --times
	$(BIN)/python benchmarks/horizons.py --ets .venv/ets/bin/python
	$(BIN)/python benchmarks/forecast_ablation.py
	$(BIN)/python benchmarks/nowcast.py
	$(BIN)/python benchmarks/seasons.py
	$(BIN)/python benchmarks/grid.py
	$(BIN)/python benchmarks/drivers.py
	$(BIN)/python benchmarks/totals.py --ets .venv/ets/bin/python

bench-scale: .venv/.dev
	$(BIN)/python benchmarks/scale.py

replicate: .venv/.dev
	$(BIN)/python -m matfactor_lit.replication.studies $(STUDIES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# statsforecast needs an older pandas, so it has an environment of its own.
.venv/.ets: | $(BIN)/python
	$(PYTHON) -m venv .venv/ets
	.venv/ets/bin/pip install --quiet statsforecast==2.1.1
	touch $@

.venv/.browser: pyproject.toml | .venv/.dev
	$(BIN)/pip install --quiet --editable ".[browser]"
	touch $@

.venv/.library: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.library
