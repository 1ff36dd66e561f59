PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test test-lowest test-serving test-sktime lint docs pictures

demo: .venv/.installed
	$(BIN)/tsforecast run studies/sunspots.yaml

# Compiled first, or under PYTHONDONTWRITEBYTECODE each process of a test would compile it again.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q tsforecast plugins/tsforecast_builtin
	$(BIN)/pytest -n 2 --dist worksteal

# The oldest release of each dependency that pyproject.toml allows and that has a wheel.
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--only-binary :all: --no-binary tsforecast-hpo -e ".[dask,cmaes,sktime]"
	$(BIN)/uv pip install --quiet --python $(LOWEST) hypothesis openpyxl polars pytest pytest-timeout
	$(LOWEST)/bin/python .ci/main_job.py
	$(LOWEST)/bin/pytest -q tests/data

test-serving: .venv/.installed | $(BIN)/uv
	$(BIN)/python .ci/serve_afresh.py

test-sktime: .venv/.installed-dev
	$(BIN)/python .ci/check_sktime.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/python docs/make_reference.py

pictures: .venv/.installed-dev
	$(BIN)/python docs/make_pictures.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.installed: pyproject.toml tsforecast/_base/version.py | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/.installed-dev: pyproject.toml tsforecast/_base/version.py | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[dev]"
	@touch $@ .venv/.installed
