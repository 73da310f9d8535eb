PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONDA ?= micromamba
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo reference test test-browser test-distributed soak floors lint

demo: $(VENV)/runtime.stamp
	$(BIN)/mc check examples/service.pepa examples/service.props

test: $(VENV)/dev.stamp
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The workbench, in headless Chromium. Where there is none, Debian's is installed.
test-browser: $(VENV)/dev.stamp
	command -v chromium || { $(AS_ROOT) apt-get update -qq && $(AS_ROOT) apt-get install -qq --no-install-recommends chromium; }
	$(BIN)/pip install --quiet --constraint constraints.txt playwright
	$(BIN)/pytest -q tests/browser

# --builder distributed, in an environment of its own with MPI and PETSc.
test-distributed: $(VENV)-mpi/mc.stamp
	$(VENV)-mpi/bin/python -m pytest -q tests/distributed

# The random and mutation tests, twenty times over and with fresh seeds.
soak: $(VENV)/dev.stamp
	$(BIN)/pytest -q -n auto --hypothesis-profile long tests/soundness tests/explore

# The oldest libraries that pyproject.toml allows, in an environment of their own, with mc installed as a wheel.
floors:
	$(PYTHON) -m venv $(VENV)-floors
	$(VENV)-floors/bin/pip install --quiet --constraint floors.txt . hypothesis mpmath pytest
	$(VENV)-floors/bin/mc check examples/service.pepa examples/service.props
	$(VENV)-floors/bin/pytest -q tests/numerics tests/prism tests/passage \
		tests/pepa/test_pepa_reading.py tests/petri/test_petri_formats.py tests/soundness/test_exact_arithmetic.py

reference: $(VENV)/runtime.stamp
	$(BIN)/python docs/make_reference.py > docs/reference.md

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

$(VENV)-mpi/bin/mpiexec:
	$(CONDA) create --yes --quiet --prefix $(abspath $(VENV)-mpi) --override-channels --channel conda-forge \
		python=3.11 pip 'petsc=3.25.*=real*' petsc4py mpi4py=4 mpich=5

$(VENV)-mpi/mc.stamp: pyproject.toml constraints.txt | $(VENV)-mpi/bin/mpiexec
	$(VENV)-mpi/bin/python -m pip install --quiet --constraint constraints.txt --editable . hypothesis pytest
	$(VENV)-mpi/bin/python -c 'import mpi4py, petsc4py'
	touch $@
