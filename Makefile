# Each target sets up what it needs, in a virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = $(VENV)/lowest

.PHONY: demo test test-lowest lint benchmark validation

demo: $(VENV)/.installed
	$(BIN)/msm fit specs/demo.yaml data_samples/cav.csv

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto

# The oldest release of each dependency that pyproject.toml allows. Those have wheels for Python 3.11.
test-lowest: $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	$(LOWEST)/bin/pytest -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two need R with its msm package, and validation also with flexsurv.
benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py --write

validation: $(VENV)/.installed
	$(BIN)/python benchmarks/validation.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("msm needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/.installed
