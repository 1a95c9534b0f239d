# Each target sets up what it needs in VENV.
PYTHON ?= python3
VENV ?= .venv
TESTS ?=

.PHONY: demo test lint

demo: $(VENV)/.has-package
	$(VENV)/bin/bayesqq demo

test: $(VENV)/.has-test
	$(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 $(TESTS)

lint: $(VENV)/.has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
