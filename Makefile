# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
CORE := $(wildcard fsopt/_core/*.pyx fsopt/_core/*.pxd fsopt/_core/*.h)

.PHONY: demo test lint dev clean

demo: .venv/built .venv/demo-tools
	$(BIN)/python examples/breast_cancer.py

test: dev
	$(BIN)/python -m pytest

lint: .venv/dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH=$(BIN):$$PATH cython-lint fsopt/_core/*.pyx fsopt/_core/*.pxd
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

dev: .venv/built .venv/dev-tools

clean:
	rm -rf .venv build dist *.egg-info fsopt/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: setup.py pyproject.toml $(CORE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/demo-tools: | $(BIN)/python
	$(BIN)/python -m pip install --quiet scikit-learn
	touch $@

.venv/dev-tools: requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt
	touch $@
