PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: serve demo test test-quick test-clients lint bench example openapi constraints

serve: .venv/.run  ## Flags go in ARGS, as in: make serve ARGS="--port 8080"
	@exec $(BIN)/ambifix serve $(ARGS)

demo: .venv/.demo  ## The gateway's page, with real data.
	@exec $(BIN)/python examples/demo.py $(ARGS)

test: .venv/.dev  ## The tests start many processes, each of which would compile the sources again.
	@$(BIN)/python -m compileall -q core service
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --ignore tests/clients $(ARGS)

test-quick: .venv/.dev  ## The library and the routes, without the corpus and the long simulations.
	$(BIN)/pytest --numprocesses 2 --dist worksteal --quiet -m "not slow" tests/core \
		tests/test_stored_memory.py tests/service/test_routes.py $(ARGS)

test-clients: .venv/.dev  ## Generated clients. They need a JDK, Jackson and Node.js.
	$(BIN)/pytest tests/clients $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev .venv/.peers  ## All of them, or some: make bench ARGS="speed throughput"
	$(BIN)/python -m benchmarks $(ARGS)

example: .venv/.peers  ## Needs a running service.
	$(BIN)/python examples/rtk_engine.py $(ARGS)

openapi: .venv/.run
	$(BIN)/python -m ambifix_service.api.examples
	$(BIN)/python -m ambifix_service.api.openapi > openapi/openapi.json

constraints:  ## Pin the newest versions. The registry's address is not recorded.
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev,peers]'
	$(BIN)/pip list --format=freeze --exclude ambifix --exclude pip --exclude setuptools > constraints.txt

.venv/.run: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ambifix needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	@echo "Installing into .venv"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) --editable .
	@touch $@

.venv/.demo .venv/.dev .venv/.peers: .venv/.%: .venv/.run
	$(INSTALL) --editable '.[$*]'
	@touch $@
