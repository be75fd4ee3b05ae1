PYTHON ?= python3
VENV ?= .venv
# Even on two cores, since many tests wait on servers.
WORKERS ?= 4
BIN := $(VENV)/bin

.PHONY: demo test test-history test-year check docs compatibility bench soak lock clean

demo: $(VENV)/.run
	$(BIN)/bondtape demo

test: $(VENV)/.dev
	@$(BIN)/python -m compileall -q bondtape feeds publisher tests/support  # once, not in each process started
	$(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder -m 'not history' $(TESTS)

test-history: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m history $(TESTS)

# A year of the live service with no one watching, on a stepped clock.
test-year: $(VENV)/.dev
	BONDTAPE_UNATTENDED_YEAR=1 $(BIN)/pytest -s tests/unattended -k year

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. It fails on any broken link.
docs: $(VENV)/.docs
	rm -rf build/manual && mkdir -p build/manual
	cp -r --parents README.md docs examples config/bondtape.toml build/manual
	$(BIN)/mkdocs build

compatibility: $(VENV)/.run
	$(BIN)/python .ci/compatibility.py

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

soak: $(VENV)/.dev
	$(BIN)/python -m benchmarks.soak

# Resolves afresh in an empty environment, so that nothing installed by hand is pinned.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet --editable '.[dev,docs]'
	{ echo '# Exact versions that the tests pass with. Renew with `make lock`.'; \
	  build/lock/bin/pip freeze --exclude-editable; } > constraints.txt

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bondtape needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.run

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[docs]'
	touch $@ $(VENV)/.run
