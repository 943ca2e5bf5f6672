PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint figures

run: $(VENV)/.installed
	$(BIN)/python benchmarks/paper.py

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses=2 --dist=worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check meshing fem2d homogenize tests benchmarks docs/examples
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Redraws the pictures of the manual.
figures: $(VENV)/.installed-dev
	cd docs/images && for script in ../examples/*.py; do $(abspath $(BIN))/python $$script || exit 1; done
	rm docs/images/*.csv docs/images/*.vtu docs/images/*.dxf
	$(BIN)/python benchmarks/convergence.py output
	cp output/convergence.png docs/images/
	$(BIN)/python benchmarks/topology.py output 1 100
	cp output/largest_G_100.png docs/images/largest_G.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev,io,parallel]"
	touch $@
