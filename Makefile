PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

export UV_SYSTEM_CERTS = 1
# The tests start many processes, and without bytecode each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint lowest programs

demo: $(VENV)/.installed
	$(BIN)/ionsearch demo --out demo

test: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.installed-dev programs
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

programs:
	$(PYTHON) scripts/system_packages.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The package as users install it, with the lowest versions that pyproject.toml allows.
# Its kernels are compiled afresh and run on tiny input, so they are optimised less.
lowest: export NUMBA_OPT = 1
lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(VENV) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml
	$(BIN)/uv pip install --quiet --python $(LOWEST) --reinstall-package ionsearch . pytest
	$(LOWEST)/$(SCRIPTS)/pytest -q --noconftest tests/installation/test_first_use.py tests/formats/spectra/test_openms.py

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'error: Python 3.11 or newer is needed; name one with make PYTHON=...')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(PIP) --editable .
	@touch $@

# uv is several times as fast, but only pip knows a mirror that is set up for pip.
$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(PIP) uv
	$(BIN)/uv pip install --quiet --python $(VENV) --compile-bytecode --editable ".[dev]" || $(PIP) --editable ".[dev]"
	@touch $@ $(VENV)/.installed
