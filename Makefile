PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO_PREDICTORS := oracle,imm,kalman-cv,kalman-rnn,iaknn,saknn,grip,vbpf,kalman-attention

.PHONY: demo test lint benchmark weights

demo: $(VENV)/.installed
	$(BIN)/simenv compare --predictor $(DEMO_PREDICTORS) --scenario hazards --sensor camera \
		--noise-scale 0,1 --episodes 6 --no-blame --workers 2

test: $(VENV)/.dev $(VENV)/.kernels
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed $(VENV)/.kernels
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/loading.py

# make weights DATA=folder [MODELS='grip vbpf']. evaluation/training/shipped.py names the files that the folder holds.
weights: $(VENV)/.installed
	$(BIN)/python -m evaluation.training.shipped $(DATA) runs/weights $(MODELS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.installed

# Numba's cache misses a change in a kernel that another file's kernel calls, so any edit clears it.
$(VENV)/.kernels: $(shell grep -rl --include='*.py' @kernel simenv evaluation predictors) scenarios/scene.py scenarios/state.py | $(BIN)/pip
	find simenv evaluation predictors -name '*.nb[ic]' -delete
	touch $@
