# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# Besides those that Deno recommends.
JS_RULES := eqeqeq,no-undef,no-eval,no-throw-literal,no-self-compare,no-sparse-arrays

.PHONY: demo test test-install lint

demo: $(VENV)/product
	$(BIN)/clipper demo --force

test: $(VENV)/tools
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(TESTS)

test-install: $(VENV)/tools
	$(BIN)/python -m pytest -m install --numprocesses 2 tests/test_install.py

# mypy needs the installed shape, with kernels/ and prep/ inside the package.
lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --rules-include=$(JS_RULES) clipper_gpu
	rm -rf build/lib
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --upgrade --target build/typed .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p clipper_gpu

$(VENV)/pyvenv.cfg:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'CLIPPER needs Python 3.11 or later. Try: make PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/product: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/product
