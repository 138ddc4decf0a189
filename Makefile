# Every target sets up what it needs. docs/internals/development.md describes them.
PYTHON ?= python3
FUZZ_SECONDS ?= 60
BIN := .venv/bin
CORE := $(wildcard fsopt/_core/*.pyx fsopt/_core/*.pxd fsopt/_core/*.h)

.PHONY: demo test test-slow test-minimum test-compilers lint docs wheel sweep sanitize fuzz
.PHONY: test-sdist dev clean

demo: .venv/built .venv/demo-tools
	$(BIN)/python examples/breast_cancer.py

test: dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow" $(PYTEST_ARGS)

# pytest exits with 5 when it selects no test.
test-slow: dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow $(PYTEST_ARGS) || test $$? = 5

test-minimum:
	$(PYTHON) tools/check_minimum.py $(PYTEST_ARGS)

test-compilers: dev
	$(BIN)/python tools/check_compilers.py $(PYTEST_ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH=$(BIN):$$PATH cython-lint fsopt/_core/*.pyx fsopt/_core/*.pxd
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tools/check_docstrings.py

docs: dev .venv/docs-tools
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

wheel: .venv/wheel-tools
	$(BIN)/python tools/make_wheel.py

sweep: export HYPOTHESIS_PROFILE := long
sweep: export SWEEP_FOLDER := build/sweep
sweep: export OMP_NUM_THREADS := 1
sweep: dev
	rm -rf $(SWEEP_FOLDER)
	SWEEP_SHARD=1/2 $(BIN)/python -m pytest -q tests/solving/test_sweep.py & first=$$!; \
	SWEEP_SHARD=2/2 $(BIN)/python -m pytest -q tests/solving/test_sweep.py; second=$$?; \
	wait $$first && test $$second = 0
	$(BIN)/python -m tests.support.tally $(SWEEP_FOLDER)

sanitize: dev
	$(BIN)/python tools/sanitize.py $(PYTEST_ARGS)

fuzz: dev .venv/fuzz-tools
	$(BIN)/python tools/fuzz.py --seconds $(FUZZ_SECONDS) $(FUZZ_INPUTS)

test-sdist:
	$(PYTHON) tools/check_sdist.py $(if $(PORTABLE),--portable) $(PYTEST_ARGS)

dev: .venv/built .venv/dev-tools

clean:
	rm -rf .venv build dist docs/generated *.egg-info fsopt/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: setup.py pyproject.toml $(CORE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/demo-tools: | $(BIN)/python
	$(BIN)/python -m pip install --quiet scikit-learn
	touch $@

.venv/docs-tools: docs/requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement docs/requirements.txt
	touch $@

.venv/wheel-tools: | $(BIN)/python
	$(BIN)/python -m pip install --quiet auditwheel build patchelf
	touch $@

.venv/fuzz-tools: | $(BIN)/python
	$(BIN)/python -m pip install --quiet atheris
	touch $@

.venv/dev-tools: requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt
	touch $@
