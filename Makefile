PYTHON ?= python3
VENV ?= .venv

.PHONY: run test test-slow test-all docs docs-results

run: $(VENV)/installed
	$(VENV)/bin/cosim run ieee69

test: $(VENV)/installed-dev
	$(VENV)/bin/pytest -n auto -m "not slow"

test-slow: $(VENV)/installed-dev
	$(VENV)/bin/pytest -n auto -m slow

test-all: $(VENV)/installed-dev
	$(VENV)/bin/pytest -n auto

docs: $(VENV)/installed-docs
	$(VENV)/bin/python docs/generate.py
	$(VENV)/bin/mkdocs build --strict

docs-results: $(VENV)/installed-dev
	$(VENV)/bin/python docs/renew.py $(PAGES)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -e .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(VENV)/bin/pip install --quiet -e ".[dev]"
	$(VENV)/bin/python -m compileall -q cosim agents networks
	touch $@

$(VENV)/installed-docs: $(VENV)/installed
	$(VENV)/bin/pip install --quiet -e ".[docs]"
	touch $@
