PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
# Without cached bytecode, every process that a test starts would compile pandas and PyMC from source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-country test-all lint docs validate bench

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c "import sys; sys.exit('hivmodels needs Python 3.11 or later' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test,lint,docs]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/hivmodels demo

# Every test that samples nothing, and one real fit of each model.
test: $(VENV)/.installed
	$(PYTEST) -m "not long"

test-country: $(VENV)/.installed
	$(BIN)/python -m pytest -m country

test-all: $(VENV)/.installed
	$(PYTEST)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed
	$(BIN)/mkdocs build --strict

# Long studies. Each prints the table that the docs quote. Their fits run on WORKERS=N processes or a Dask
# SCHEDULER=ADDRESS; by default, on a process for each core.
validate: $(VENV)/.installed
	for study in validation/[a-z]*.py; do $(BIN)/python $$study || exit 1; done

# Every timing that the docs quote. It takes hours, most of them in scaling.py; each script also runs alone.
bench: $(VENV)/.installed
	for benchmark in benchmarks/[a-z]*.py; do $(BIN)/python $$benchmark || exit 1; done
