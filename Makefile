PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo test lint benchmark

demo: .venv/.product
	$(BIN)/tauwatch demo

test: .venv/.dev
	$(BIN)/python -m compileall -q -x '^\./\.' .    # once, for the many processes that the tests start
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

benchmark: .venv/.dev
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	for script in benchmarks/*.py; do PYTHONPATH=tests $(BIN)/python $$script || exit; done

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.product
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
