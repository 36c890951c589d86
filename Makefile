PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
EXTRAS_test := [test]
EXTRAS_lint := [test,lint]
EXTRAS_bench := [bench]
EXTRAS_docs := [docs]

.PHONY: demo test lint docs bench clean
.PRECIOUS: $(VENV)/installed-%

demo: $(VENV)/installed-base
	$(BIN)/moransi sample_data/elect80.dta pc_turnout --lat lat --lon lon --swm "pow 2" --dist . --dunit km --detail

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto -rfEs

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a web site, in site/. `$(BIN)/mkdocs serve` shows it.
docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

# `make bench ONLY=models` runs one section; benchmarks/run.py lists them.
bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

clean:
	rm -rf $(VENV) build dist site *.egg-info benchmarks/work

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@
