PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PROTOC := $(BIN)/python -m grpc_tools.protoc -Iproto arbordex_proto/v1/arbordex.proto

# Packages are installed without bytecode, so each process would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test kernels test-lowest lint lint-page docs stubs check-stubs bench bench-tiny bench-large

demo: $(VENV)/.product  ## Index, serve and query synthetic neurons, or those in DATA=folder.
	$(BIN)/arbordex demo $(if $(DATA),--data "$(DATA)")

# Idle threads of BLAS and OpenMP would spin on the cores that other tests need.
UNSPUN := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=PASSIVE

test: kernels
	$(UNSPUN) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

kernels: $(VENV)/.dev  ## Compile them once, and not in each process of the tests.
	$(BIN)/python -c "from arbordex_server.service.startup import warm_up; warm_up()"

LOWEST := .cache/lowest
QUICK := tests/client/test_cli.py tests/server/test_server.py tests/morphology/test_kernels.py \
	tests/client/test_metadata.py::test_the_key_is_found_when_updating_and_when_adding \
	tests/client/test_collection.py::test_the_shortest_codes_find_a_piece \
	tests/server/test_cluster.py::test_the_command_line_takes_a_scheduler \
	tests/client/test_formats.py::test_a_folder_of_them_is_added_whole \
	tests/client/test_formats.py::test_a_node_table_of_several_neurons_keeps_long_ids \
	tests/indexer/test_migration.py::test_the_first_fixture_opens_whole_and_migrates_as_it_is_added_to
# That run compiles every kernel anew, so it also tries them on numba's documented API alone.
PLAIN_NUMBA ?= 1

test-lowest: $(LOWEST)/.ready  ## A quick test with every dependency at its lowest declared version.
	$(UNSPUN) ARBORDEX_PLAIN_NUMBA=$(PLAIN_NUMBA) NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" \
		$(LOWEST)/bin/pytest -p no:cacheprovider $(QUICK)

$(LOWEST)/.ready: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --editable . \
		$$($(PYTHON) .ci/lowest.py) hypothesis networkx "pandas<3" pytest
	touch $@

lint: $(VENV)/.dev check-stubs lint-page
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lint-page: node_modules  ## This alone needs Node.js.
	node_modules/.bin/biome ci --error-on-warnings
	node_modules/.bin/tsc

docs: $(VENV)/.dev  ## Build the site in site/. A broken link or anchor fails it.
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir .cache/site docs site

node_modules: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

stubs: $(VENV)/.dev  ## Run this after changing the .proto.
	$(PROTOC) --python_out=proto --pyi_out=proto --grpc_python_out=proto

check-stubs: $(VENV)/.dev
	rm -rf .cache/stubs && mkdir -p .cache/stubs
	$(PROTOC) --python_out=.cache/stubs --pyi_out=.cache/stubs --grpc_python_out=.cache/stubs
	for stub in .cache/stubs/arbordex_proto/v1/*; do diff $$stub proto/arbordex_proto/v1 || exit 1; done

bench: $(VENV)/.dev  ## Speed and memory, each beside its baseline.
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.shape_recall
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.ablation
	$(BIN)/python -m benchmarks.size
	$(BIN)/python -m benchmarks.starting
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.cluster

bench-tiny: bench-tiny-1 bench-tiny-2  ## Every benchmark once, on a few synthetic cells.

bench-tiny-%: kernels
	$(UNSPUN) $(BIN)/python -W ignore -m benchmarks.tiny $*/2

bench-large: $(VENV)/.dev  ## A hundred million nodes, and a million neurons. It can be resumed.
	$(BIN)/python -m benchmarks.scale 100
	$(BIN)/python -m benchmarks.million

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[web]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ $(VENV)/.product
