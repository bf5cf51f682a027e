PYTHON ?= python3
BENCH_ARGS ?= --record
# Each has a Kafka broker of its own. 0 runs the tests in one process.
TEST_PROCESSES ?= 3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
INSTALL_PROJECT := $(INSTALL) --no-build-isolation --editable .
# Few of these modules are ever imported, so each is compiled when it is.
INSTALL_LOCKED := $(INSTALL) --no-compile --requirement requirements.lock
COMPILE_KERNEL := $(BIN)/python setup.py --quiet build_ext --inplace
# Left to itself, xdist starts the files with the fewest tests last, and the longest files are among those.
PYTEST := $(BIN)/python -m pytest --numprocesses $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder
KERNEL_SOURCES := $(shell find streamsketch -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

# The tests of installing and tests/asan build the kernel again. These caches spare them minutes.
export CYTHON_CACHE_DIR ?= $(CURDIR)/build/cython-cache
ifeq ($(origin CC),default)
export CC := $(if $(shell command -v ccache),ccache )$(CC)
endif

.PHONY: demo test test-slow lint bench chaos install dev prefetch lock

demo: install
	$(BIN)/streamsketch demo $(DEMO_ARGS)

# Each test is in one of the two tiers. With a path in PYTEST_ARGS, either target runs all that the path names.
test: dev
	$(PYTEST) --tier=quick $(PYTEST_ARGS)

test-slow: dev
	$(PYTEST) --tier=slow $(PYTEST_ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: dev
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

chaos: dev
	$(BIN)/python -m tools.chaos $(CHAOS_ARGS)

install: .venv/kernel.stamp

dev: install .venv/dev.stamp

# A head start for `dev`, which repeats any step that failed here. It fills ccache, and installs with uv, which takes a
# seventh of pip's time but does not read its settings.
prefetch: .venv/tools.stamp
	$(COMPILE_KERNEL) & $(INSTALL) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python \
		--requirement requirements.lock && touch .venv/dev.stamp; wait

# Needs `make dev` to have run. Keeps the versions already pinned; delete the file first to upgrade them.
lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/tools.stamp: requirements.lock | $(BIN)/python
	@$(INSTALL) setuptools Cython
	@touch $@

# Installing compiles the kernel. After that, only what has changed is compiled again.
.venv/kernel.stamp: pyproject.toml requirements.lock setup.py $(KERNEL_SOURCES) | .venv/tools.stamp
	@echo "Setting up .venv and compiling the kernel. The first time, this takes a minute or two."
	@$(if $(filter pyproject.toml requirements.lock,$?),$(INSTALL_PROJECT),$(COMPILE_KERNEL))
	@touch $@

.venv/dev.stamp: requirements.lock | .venv/kernel.stamp
	$(INSTALL_LOCKED)
	@touch $@
