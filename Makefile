PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS ?= $(filter-out targets,$(basename $(notdir $(wildcard benchmarks/*.py))))
# Two workers fill two cores, so BLAS's own threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

.PHONY: demo test quick lint bench pictures reference install tools bytecode

install: .venv/installed

# With the development tools.
tools: .venv/tools

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/tools: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch .venv/installed $@

demo: install
	$(BIN)/bigg run

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Tests and benchmarks start many processes. As in an installed package, none should compile.
bytecode: tools
	$(BIN)/python -m compileall -q analysis bigg devices plans servo

test: lint bytecode
	.ci/programs
	$(PYTEST)

# The tests that need no service, browser or long campaign.
quick: bytecode
	$(PYTEST) -m "not slow" --durations 10

# The manual's pictures, drawn by its own examples.
pictures: tools
	BIGG_SAVE_PICTURES=1 $(PYTEST) tests/test_docs.py -k draw_the_pictures

# The manual's lists of keys, commands and doubts.
reference: install
	$(BIN)/python docs/make_reference.py

# One at a time, since they measure time; a miss fails the whole only at the end.
bench: bytecode
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status
