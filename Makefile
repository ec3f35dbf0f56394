# Each target makes the virtual environment that it needs, with the versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint drill fuzz rabbitmq bench schemas lock

demo: $(VENV)/has-mowd
	$(BIN)/mowd demo $(ARGS)

test: $(VENV)/has-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

drill: $(VENV)/has-dev
	$(BIN)/python -m benchmarks.drill $(ARGS)

fuzz: $(VENV)/has-dev
	$(BIN)/python -m benchmarks.fuzz $(ARGS)

# Needs RabbitMQ 3.13 or later on the PATH. It starts a server of its own, on loopback.
rabbitmq: $(VENV)/has-dev
	$(BIN)/pytest --fail-on-skip tests/service/mqtt/on_rabbitmq.py $(ARGS)

bench: $(VENV)/has-dev $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

schemas: $(VENV)/has-mowd
	$(BIN)/mowd schema --all docs/schemas

# Brings constraints.txt in line with pyproject.toml. ARGS=--upgrade moves to the newest versions.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-annotate --custom-compile-command "make lock" \
		--output-file constraints.txt pyproject.toml $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-mowd: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@ $(VENV)/has-mowd
