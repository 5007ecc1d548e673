# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: demo gui test test-slow test-window test-wheel lint docs

demo: $(VENV)/.core
	$(BIN)/bispectrum demo --overwrite

gui: $(VENV)/.gui
	$(BIN)/bispectrum gui

test: $(VENV)/.development
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.development
	$(PYTEST) -m slow

# Needs xvfb and Qt's system libraries: see .ci/run.
test-window: $(VENV)/.development
	BISPECTRUM_WINDOW_TESTS=1 xvfb-run -a $(BIN)/pytest tests/plugin/window

# The built wheel, on the oldest dependencies that it allows.
test-wheel:
	PYTHON=$(PYTHON) .ci/test-wheel

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.development
	$(BIN)/sphinx-build --fail-on-warning --quiet docs docs/_build

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: EXTRAS =
$(VENV)/.gui: EXTRAS = [gui]
$(VENV)/.development: EXTRAS = [gui,cluster,test,docs,lint]
$(VENV)/.core $(VENV)/.gui $(VENV)/.development: pyproject.toml setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".$(EXTRAS)"
	touch $@
