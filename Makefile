PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
# Without bytecode, each of the many processes that the tests start would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo stack test lint bench constraints

demo: .venv/.core
	@mkdir -p build
	$(BIN)/twinstep generate ems --periods 30 > build/calls.jsonl
	$(BIN)/twinstep replay ems build/calls.jsonl --format table --report build/report.html \
		--set policy.max_replications=400

stack: .venv/.stack
	@exec $(BIN)/python -m deploy.stack $(OPTIONS)

test: .venv/.dev
	$(BIN)/pytest --numprocesses 3 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

constraints: .venv/.dev
	$(BIN)/uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.stack: .venv/.core
	$(INSTALL) . pyyaml
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,avro,dask,simopt,simpy]'
	@touch $@ .venv/.core

.venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,avro,dask,simopt,simpy,bench]'
	@touch $@ .venv/.dev .venv/.core
