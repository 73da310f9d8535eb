PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test soak lint

demo: $(VENV)/runtime.stamp
	$(BIN)/mc check examples/webserver.pepa 'P>=0.9 [ F<=0.5 Done ]' 'R{"reply"}=? [ S ]'

test: $(VENV)/dev.stamp
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The random and mutation tests, twenty times over and with fresh seeds.
soak: $(VENV)/dev.stamp
	$(BIN)/pytest -q -n auto --hypothesis-profile long tests/soundness tests/explore

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q core formalisms logics plugins
	touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q core formalisms logics plugins
	touch $@ $(VENV)/runtime.stamp
