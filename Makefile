PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PROTOC := $(BIN)/python -m grpc_tools.protoc -Iproto arbordex_proto/v1/arbordex.proto

.PHONY: demo test lint stubs check-stubs bench

demo: $(VENV)/.product  ## Index, serve and query synthetic neurons, or those in DATA=folder.
	$(BIN)/arbordex demo $(if $(DATA),--data "$(DATA)")

test: $(VENV)/.dev
	$(BIN)/pytest

lint: $(VENV)/.dev check-stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

stubs: $(VENV)/.dev  ## Run this after changing the .proto.
	$(PROTOC) --python_out=proto --pyi_out=proto --grpc_python_out=proto

check-stubs: $(VENV)/.dev
	rm -rf .cache/stubs && mkdir -p .cache/stubs
	$(PROTOC) --python_out=.cache/stubs --pyi_out=.cache/stubs --grpc_python_out=.cache/stubs
	for stub in .cache/stubs/arbordex_proto/v1/*; do diff $$stub proto/arbordex_proto/v1 || exit 1; done

bench: $(VENV)/.dev  ## Speed and memory, each beside its baseline.
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.scale

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[web]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.product
