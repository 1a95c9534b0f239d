# Each target sets up what it needs in VENV.
PYTHON ?= python3
VENV ?= .venv
TESTS ?=
OPTIONS ?=

.PHONY: demo test test-lowest lint docs benchmark

demo: $(VENV)/.has-package
	$(VENV)/bin/bayesqq demo

test: $(VENV)/.has-test
	$(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(TESTS)

# The lowest version of each dependency that pyproject.toml allows, in .venv-lowest. All must come as wheels.
test-lowest: $(VENV)/.has-lint
	$(VENV)/bin/uv venv --quiet --clear --python $(VENV)/bin/python .venv-lowest
	$(VENV)/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra sklearn
	PYTHONPATH=. .venv-lowest/bin/python tests/main_job.py

lint: $(VENV)/.has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# The manual, as a site. Open build/site/index.html.
docs: $(VENV)/.has-docs
	$(VENV)/bin/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

# The README's table, beside SMT, BoTorch and egobox. It resumes from benchmarks/runs. Try OPTIONS="--jobs 1".
benchmark: $(VENV)/.has-peers
	$(VENV)/bin/python -m benchmarks.accuracy headline $(OPTIONS)

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
