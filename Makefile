UV_VERSION := 0.13.15
PYTHON ?= python3
COMPOSE ?= docker compose
UV := .tools/uv-$(UV_VERSION)/bin/uv
RUN := $(UV) run --locked

.PHONY: run install test test-slow lint compose-test

run: $(UV)  ## A simulated street; pass flags as ARGS="--speed 600"
	$(RUN) --no-dev cobatt demo $(ARGS)

install: $(UV)  ## Put `cobatt` and the development tools in .venv
	$(UV) sync --locked

test: $(UV)
	$(RUN) pytest -m "not slow" --numprocesses auto --maxprocesses 4 $(ARGS)

test-slow: $(UV)
	$(RUN) pytest -m slow $(ARGS)

lint: $(UV)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

compose-test:
	COMPOSE="$(COMPOSE)" $(PYTHON) deploy/compose_check.py

$(UV):
	$(PYTHON) -m venv .tools/uv-$(UV_VERSION)
	.tools/uv-$(UV_VERSION)/bin/pip install --quiet uv==$(UV_VERSION)
