# Everything here needs only Python 3.11 or later; .venv is created on first use.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps
COMPILE := $(BIN)/uv pip compile pyproject.toml --quiet --no-header --no-annotate --universal \
	--python-version 3.11

# Tests start many processes, which share the machine: one thread each, and bytecode kept.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest

.PHONY: help install demo test drills lint bench pins

help:
	@echo "make install install into .venv, and compile the charts"
	@echo "make demo    run the service with simulated lines (ARGS='--port 8001')"
	@echo "make test    run the tests (ARGS='tests/app/access')"
	@echo "make drills  kill, starve and fuzz real processes, and audit what they stored"
	@echo "make lint    run ruff, mypy and import-linter"
	@echo "make bench   measure speed and detection beside their baselines"
	@echo "make pins    rewrite the pinned versions after a change to pyproject.toml"

install: .venv/installed
	@echo "Compiling the charts; the first time, this takes about a minute."
	$(BIN)/python -m app.warm

demo: .venv/installed
	$(BIN)/stagewatch demo $(ARGS)

test: .venv/compiled
	$(PYTEST) -n 3 --dist loadfile --no-loadscope-reorder --ignore tests/drills $(ARGS)

drills: .venv/compiled
	$(PYTEST) -n 2 --dist loadfile tests/drills $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

pins: .venv/installed-dev
	$(COMPILE) --extra dev --output-file requirements-dev.txt $(ARGS)
	$(COMPILE) --constraint requirements-dev.txt --output-file requirements.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed; name it with PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.txt | $(BIN)/pip
	@echo "Installing into .venv; the first time, this takes a minute or two."
	$(INSTALL) --requirement requirements.txt --editable .
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(INSTALL) --no-compile --requirement requirements-dev.txt
	@touch $@

# Any change to `charts` outdates its compiled kernels. The examples in the docstrings compile each
# of them once, rather than once per worker.
.venv/compiled: .venv/installed-dev $(wildcard charts/*.py charts/*/*.py charts/*/*/*.py)
	find charts -name '*.nb[ic]' -delete
	$(PYTEST) -n 2 --dist loadfile --quiet charts
	@touch $@
