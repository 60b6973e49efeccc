PYTHON ?= python3
BIN := .venv/bin

.PHONY: docs run test test-slow test-all lint help-text reference

run: .venv/installed
	$(BIN)/python -m socmc +experiment=rint_mc

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "slow or exhaustive"

test-all: test test-slow

docs: .venv/installed-dev
	$(BIN)/python -m mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

help-text: .venv/installed
	$(BIN)/python -m socmc.cli.help > socmc/cli/help.txt

reference: .venv/installed
	$(BIN)/python -m docs.tools.reference

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@
