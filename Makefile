PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test notebooks study benchmarks

demo: $(VENV)/.package
	$(BIN)/python -m rocreg

test: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# Runs the notebooks and saves their output in place.
notebooks: $(VENV)/.tools
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

study: $(VENV)/.package
	$(BIN)/python studies/paper_study.py

benchmarks: $(VENV)/.package
	for name in bootstrap_speed whole_analysis varying_speed prognosis_speed options_speed screen_speed \
		kernel_speed large_cohorts; \
	do $(BIN)/python benchmarks/$$name.py || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/.package
