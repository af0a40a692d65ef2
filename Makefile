PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint format docs speed accuracy

# The four commands, on a copy of the synthetic sample.
demo: $(VENV)/.installed
	rm -rf build/demo && mkdir -p build && cp -R sample_data build/demo
	cd build/demo && $(BIN)/flowprep ingest raw.csv
	cd build/demo && $(BIN)/flowprep partition --scheme taz --grid 50x25
	cd build/demo && $(BIN)/flowtrain fit
	cd build/demo && $(BIN)/flowprep lisa --pred preds.npy

# One thread per test process: more would only fight over the cores.
test: lint
	PATH="$(BIN):$$PATH" OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.installed
	$(BIN)/python docs/commands.py

# ARGS picks cases, as in `make speed ARGS=trips`.
speed accuracy: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.$@ $(ARGS)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(INSTALL) --editable '.[$*]'
	touch $@
