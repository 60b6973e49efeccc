PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-all lint help-text

run: .venv/installed
	$(BIN)/python -m socmc +experiment=rint_mc

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "slow or exhaustive"

test-all: test test-slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

help-text: .venv/installed
	$(BIN)/python -m socmc.cli.help > socmc/cli/help.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@
