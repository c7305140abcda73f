PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -q -n auto --maxprocesses 4 --dist worksteal
# Containers often set this. Without it, the many processes that tests start share their bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-slow test-newest test-oldest release notebooks docs combinations examples experiments-quick packaging benchmark

demo: .venv/core
	$(BIN)/aeajax compare G1 --policy default --policy aea --policy ts --policy equal --precision 0.1 --out results/demo-g1

test: .venv/dev
	$(BIN)/$(PYTEST)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-slow: .venv/dev .venv/benchmark
	$(BIN)/$(PYTEST) -m slow
	$(BIN)/$(PYTEST) -m heavy --real-flags

# The quick tests once more, with the newest Python that is installed and the newest of everything for it.
test-newest:
	bash .ci/newest
	.venv-newest/bin/$(PYTEST) $(ONLY)

# And with every dependency at its lower bound. Those warn of each other's old names. Dask's tests are slow ones.
test-oldest:
	bash .ci/oldest
	.venv-oldest/bin/$(PYTEST) -W ignore::DeprecationWarning
	.venv-oldest/bin/$(PYTEST) -W ignore::DeprecationWarning -m "slow or heavy" -k "dask or scheduler" --real-flags

# What CI leaves out.
release: .venv/dev .venv/notebooks .venv/benchmark .venv/docs
	$(MAKE) --jobs 2 --output-sync docs experiments-quick packaging notebooks examples NOTEBOOKS=results/notebooks
	$(BIN)/$(PYTEST) -m "" --real-flags tests/test_docs.py tests/released
	$(MAKE) test-oldest test-newest

# Runs the notebooks' text and saves their output. `make release` runs them into another folder.
NOTEBOOKS ?= notebooks
notebooks: .venv/notebooks
	PATH="$(abspath $(BIN)):$$PATH" python docs/build_notebooks.py --out $(NOTEBOOKS)

# From scratch, as Sphinx repeats no warning for a page that it has already read.
docs: .venv/docs
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

combinations: .venv/core
	$(BIN)/python docs/build_combinations.py

# simoptlib pins NumPy, so the examples get an environment of their own.
examples: .venv-examples/ready
	for example in docs/examples/*.py; do .venv-examples/bin/python $$example || exit 1; done
	mkdir -p results/examples && rm -f results/examples/*.db* && cp docs/examples/queue.* docs/examples/gzip.toml results/examples
	.venv-examples/bin/aeajax run results/examples/queue.toml
	.venv-examples/bin/aeajax run results/examples/gzip.toml

experiments-quick: .venv/benchmark
	rm -rf results/quick
	for name in paper paper.timing paper.default paper.static coverage rivals best_m tuning calibration guarantee promise promise.steered constraints front costs pairing factors factors.tuning training kills batching benchmark benchmark.first_answer benchmark.first_calls benchmark.precision benchmark.tables benchmark.factors benchmark.priors benchmark.devices; do \
		$(BIN)/python -m experiments.$$name --quick || exit 1; \
	done
	if command -v hyperfine; then $(BIN)/python -m experiments.timed_commands --quick; fi

benchmark: .venv/benchmark
	$(BIN)/python -m experiments.benchmark
	$(BIN)/python -m experiments.benchmark.first_answer
	$(BIN)/python -m experiments.benchmark.first_calls
	$(BIN)/python -m experiments.benchmark.precision
	$(BIN)/python -m experiments.benchmark.tables
	$(BIN)/python -m experiments.benchmark.factors
	$(BIN)/python -m experiments.benchmark.priors

packaging:
	bash .ci/packaging

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "aeajax needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev .venv/notebooks .venv/benchmark .venv/docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$(@F)]'
	touch $@

.venv-examples/ready: pyproject.toml
	$(PYTHON) -m venv .venv-examples
	.venv-examples/bin/pip install --quiet --editable . simpy simoptlib==1.2.4
	touch $@
