PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UI := clients/labweb/ui

.PHONY: demo test lint docs web benchmark system-checks

demo: $(VENV)/installed
	$(BIN)/labd demo

test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q labd clients
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev $(UI)/node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm --prefix $(UI) run --silent lint

web: $(UI)/node_modules
	npm --prefix $(UI) run --silent build

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

system-checks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks --system

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[plugin]'
	$(BIN)/python -m compileall -q labd clients
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

$(UI)/node_modules: $(UI)/package.json
	cd $(UI) && npm install --silent
	touch $@
