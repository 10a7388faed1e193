PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
WITH_TOOLS := PATH="$(CURDIR)/$(BIN):$$PATH"

.PHONY: demo test lint benchmark test-lowest test-newest test-install test-wine

demo: .venv/.product
	$(BIN)/tauwatch demo

test: .venv/.dev
	$(BIN)/python -m compileall -q -x '^\./\.' .    # once, for the many processes that the tests start
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports
	npm run --silent lint

benchmark: .venv/.dev
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	for script in benchmarks/*.py; do PYTHONPATH=tests $(BIN)/python $$script || exit; done

test-lowest: VERSIONS := --lowest
test-lowest test-newest: test-%: .venv/.dev
	$(WITH_TOOLS) python scripts/environment.py .environments/$* --python $(PYTHON) $(VERSIONS)
	$(BIN)/uv pip install --quiet --python .environments/$* --no-deps --editable .
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.environments/$*/numba-cache \
		.environments/$*/bin/pytest --numprocesses 4 --dist worksteal

test-install: .venv/.dev
	$(WITH_TOOLS) scripts/install.sh

test-wine: .venv/.dev
	$(BIN)/pyright --pythonplatform Windows
	$(BIN)/pyright --pythonplatform Darwin
	$(WITH_TOOLS) scripts/wine.sh

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.product
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

node_modules/.installed: package.json
	npm install --no-package-lock --no-audit --no-fund --loglevel error
	touch $@
