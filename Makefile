# Everything is installed into .venv. PYTHON has to be 3.11 or later.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo install test test-all lint floors benchmark docs serve pages check-pages

demo: install
	$(BIN)/guc solve data/thesis70 --out results/thesis70

install: .venv/installed

test: .venv/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

test-all:
	ALL_TESTS=1 $(MAKE) test

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	PYTHONPATH=. NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

serve: .venv/installed-docs
	PYTHONPATH=. NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs serve --dev-addr 127.0.0.1:8000 --open

pages: .venv/installed-test
	$(BIN)/python -m tools.manual

check-pages: .venv/installed-test
	$(BIN)/python -m tools.manual --check

# The quick tests that reach every dependency, with each at the lowest version that pyproject.toml admits.
FLOORS := .venv/floors
FLOOR_TESTS ?= tests/install tests/case tests/compatibility tests/results tests/solvers tests/dp/test_dp.py \
	tests/command/test_commands.py tests/solving/test_known_answers.py tests/solving/test_head_start.py

floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/pip install --quiet uv
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --resolution lowest-direct --only-binary :all: \
		--editable . "pytest>=8" "pytest-timeout>=2.3" "pyscipopt>=6"
	OMP_NUM_THREADS=1 $(FLOORS)/bin/pytest -q $(FLOOR_TESTS)

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks.speed $(SUITES)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q guc_pyomo
	$(BIN)/python -c "from guc_pyomo.components.thermal.dp.compiler import compiled; compiled(wait=None)"
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
