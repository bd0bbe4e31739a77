PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin
# pip writes bytecode on one core, which is most of an install. Like pip, this passes over files that do not compile.
INSTALL := $(BIN)/pip install --quiet --no-compile -c constraints.txt -e
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib || true

.PHONY: demo test test-oldest-numba lint benchmark api weights stored

demo: $(VENV)/.installed
	$(BIN)/simenv benchmark --quick --predictor kalman-attention

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal

# Older versions of Numba compile less of Python.
test-oldest-numba: $(VENV)/.dev
	$(BIN)/pip install --quiet --upgrade --target $(VENV)/oldest-numba numba==0.61.0
	PYTHONPATH=$(abspath $(VENV))/oldest-numba NUMBA_CACHE_DIR=$(abspath $(VENV))/oldest-kernels $(MAKE) test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/loading.py

api: $(VENV)/.installed
	$(BIN)/python docs/make_api.py

# make weights DATA=folder [MODELS='grip vbpf']. evaluation/training/shipped.py names the files that the folder holds.
weights: $(VENV)/.installed
	$(BIN)/python -m evaluation.training.shipped $(DATA) runs/weights $(MODELS)

# make stored [MODELS='grip vbpf'] [WORKERS=8] makes the suite's stored results anew.
stored: $(VENV)/.installed
	$(BIN)/python -m evaluation.studies.benchmark.storing runs/stored $(WORKERS) $(MODELS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	$(BYTECODE)
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	$(BYTECODE)
	touch $@ $(VENV)/.installed
