PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NODE_BIN := $(VENV)/node/node_modules/.bin
WEB := rfeasibility/output/explorer/web
EXAMPLE := problems/regions/batch-reactor.yaml

.PHONY: demo test lint benchmark installs reference

demo: $(VENV)/.base
	$(BIN)/rfeas simplify $(EXAMPLE)
	$(BIN)/rfeas volume $(EXAMPLE)
	$(BIN)/rfeas box $(EXAMPLE) --inner
	$(BIN)/rfeas plot $(EXAMPLE) --show inner

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.dev $(VENV)/.web
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NODE_BIN)/biome ci --error-on-warnings --colors=off $(WEB)
	$(NODE_BIN)/html-validate --preset standard,a11y,document --rule require-sri:0 $(WEB)/page.html

benchmark: $(VENV)/.benchmark
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/run.py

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

# The linters of the explorer's HTML, CSS and JavaScript. They need Node.js 18.19 or later.
$(VENV)/.web: Makefile | $(BIN)/pip
	npm install --silent --no-save --no-package-lock --prefix $(VENV)/node @biomejs/biome@2.6.11 html-validate@9.7.1
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -e ".[$*]"
	touch $@
	$(if $(filter dev,$*),touch $(VENV)/.test)
