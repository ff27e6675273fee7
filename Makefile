PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The tests start many interpreters. Each module is compiled once, when it is first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs notebooks study studies benchmarks

demo: $(VENV)/.package
	$(BIN)/python -m rocreg

# The MALLOC settings make glibc keep freed arrays for reuse, which saves most of the system time.
test: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=1073741824 MALLOC_MMAP_THRESHOLD_=33554432 \
		$(BIN)/pytest -q -n 2 --dist worksteal

# Builds the manual from nothing. Any warning, such as one of a broken link, is an error.
docs: $(VENV)/.manual
	rm -rf docs/_build docs/reference
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build -q -W --keep-going -c docs . docs/_build/html
	@echo "Open docs/_build/html/index.html"

# Runs the notebooks and saves their output in place.
notebooks: $(VENV)/.tools
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

study: $(VENV)/.package
	$(BIN)/python studies/paper_study.py

# Reruns each study whose small seeded sample has moved since its results were stored.
studies: $(VENV)/.package
	$(BIN)/python studies/run_all.py

benchmarks: $(VENV)/.package
	for name in every_call bootstrap_speed whole_analysis options_speed screen_speed \
		several_speed combine_speed reference_speed kernel_speed large_cohorts; \
	do $(BIN)/python benchmarks/$$name.py || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@ $(VENV)/.package

$(VENV)/.manual: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.package
