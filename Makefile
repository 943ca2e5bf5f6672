PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint figures

run: $(VENV)/.installed
	$(BIN)/python benchmarks/paper.py

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check meshing fem2d homogenize tests benchmarks
	$(BIN)/mypy

# Redraws the pictures of the manual.
figures: $(VENV)/.installed-dev
	cd docs/images && for name in quickstart gallery moving_cut size_effect local_fields; do \
		$(abspath $(BIN))/python ../examples/$$name.py || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev,io,parallel]"
	touch $@
