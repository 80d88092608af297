# Each target sets up what it needs in .venv. To choose the interpreter: make PYTHON=python3.12
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
PYTEST_ARGS ?= -n auto --dist loadgroup --durations 10

BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The demo and the tests start Python hundreds of times, so each module should be compiled only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench system-packages

demo: .venv/installed
	$(BIN)/python examples/demo.py

# The tests already run on every core, where a BLAS's own threads would only spin.
test: system-packages lint
	$(BIN)/python -m bench --only sizes
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest $(PYTEST_ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: system-packages .venv/installed-dev
	$(BIN)/python -m bench $(BENCH_ARGS)

system-packages:
	@sh .ci/system-packages

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "error: install Python 3.11 or later, or name it: make PYTHON=..." >&2; exit 1; }
	@$(PYTHON) -m venv .venv || { echo "error: install Python's venv module (Debian: python3-venv)" >&2; exit 1; }

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch .venv/installed $@
