PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXAMPLE := problems/regions/batch-reactor.yaml

.PHONY: demo test lint benchmark installs reference

demo: $(VENV)/.base
	$(BIN)/rfeas simplify $(EXAMPLE)
	$(BIN)/rfeas volume $(EXAMPLE)
	$(BIN)/rfeas box $(EXAMPLE) --inner
	$(BIN)/rfeas plot $(EXAMPLE) --show inner

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/run.py

# Fresh installs from a wheel, from git, and with the lowest versions declared.
installs:
	PYTHON=$(PYTHON) bash .ci/installs

reference: $(VENV)/.base
	$(BIN)/python docs/make_reference.py
	$(BIN)/rfeas schema > docs/problem.schema.json

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -e ".[$*]"
	touch $@
	$(if $(filter dev,$*),touch $(VENV)/.test)
