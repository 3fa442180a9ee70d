PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)

.PHONY: demo test lint lowest

demo: $(VENV)/.installed
	$(BIN)/ionsearch demo --out demo

test: $(VENV)/.installed-dev
	$(BIN)/python scripts/system_packages.py
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The package as users install it, with the lowest versions that pyproject.toml allows.
# Its kernels are compiled afresh and run on tiny input, so they are optimised less.
lowest: export UV_SYSTEM_CERTS = 1
lowest: export NUMBA_OPT = 1
lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(VENV) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml
	$(BIN)/uv pip install --quiet --python $(LOWEST) --reinstall-package ionsearch . pytest
	$(LOWEST)/$(SCRIPTS)/pytest -q --noconftest tests/installation/test_first_use.py tests/formats/spectra/test_openms.py

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'error: Python 3.11 or newer is needed; name one with make PYTHON=...')"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@
