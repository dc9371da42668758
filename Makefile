# Each target makes .venv and builds the package into it, as far as that is out of date.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# One worker a core, so BLAS gets one thread in each.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto
export PATH := $(abspath $(BIN)):$(PATH)
export CMAKE_ARGS

# Folders are listed too, so that removing a file rebuilds.
SOURCES := CMakeLists.txt $(shell find cpp python -name __pycache__ -prune -o -print)
# The requirements under a path of keys in pyproject.toml.
requirements = $(BIN)/python -c 'import functools, sys, tomllib; \
	table = tomllib.load(open("pyproject.toml", "rb")); \
	print(*functools.reduce(dict.get, sys.argv[1:], table), sep="\n")' $(1)

.PHONY: demo test lint bench sweep sanitize wheel clean
.SECONDARY:

demo: .venv/installed
	@$(BIN)/python examples/nile.py
	@echo
	@$(BIN)/python examples/darouach.py

# The second run forces the baseline instruction set.
test: .venv/installed .venv/extra-test
	$(PYTEST)
	OBSFILT_INSTRUCTION_SET=baseline $(PYTEST)

lint: .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	find cpp -name '*.[ch]pp' | xargs $(BIN)/clang-format --dry-run --Werror

bench: .venv/installed .venv/extra-bench
	$(BIN)/pytest -q benchmarks $(ARGS)

# ARGS is the number of plants in each sweep.
sweep: .venv/installed .venv/extra-test
	PYTHONPATH=tests $(BIN)/python -m support.sweep $(ARGS)
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(BIN)/python -m support.physical_sweep $(ARGS) \
		--processes $(shell getconf _NPROCESSORS_ONLN)

# Python itself is not instrumented, so the runtime is preloaded and leaks are not counted.
SET ?= $(shell grep -qsw avx2 /proc/cpuinfo && echo avx2 || echo baseline)
sanitize: .venv/extra-test
	$(PIP) --no-build-isolation --no-deps --upgrade --target build/sanitized/site \
		-Cbuild-dir=build/sanitized -Cinstall.strip=false -Ccmake.define.OBSFILT_SANITIZE=ON \
		-Ccmake.define.OBSFILT_INSTRUCTION_SETS=$(SET) .
	PYTHONPATH=$(abspath build/sanitized/site) ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(PYTEST) --capture=sys -m "not memory_cap" $(ARGS)

wheel: .venv/tools
	$(BIN)/python -m pip wheel --quiet --no-build-isolation --no-deps -Cbuild-dir=build/release -w dist .

clean:
	rm -rf .venv build dist

.venv/tools: pyproject.toml
	$(PYTHON) -m venv .venv
	@$(call requirements,build-system requires) > $@.txt
	@$(call requirements,project dependencies) >> $@.txt
	$(PIP) cmake ninja -r $@.txt
	@touch $@

.venv/extra-%: .venv/tools
	@$(call requirements,project optional-dependencies $*) > $@.txt
	$(PIP) -r $@.txt
	@touch $@

# Without isolation and with a kept build folder, only what changed is compiled again.
.venv/installed: .venv/tools $(SOURCES)
	@echo "Building obsfilt; the first build takes a few minutes."
	$(PIP) --no-build-isolation --no-deps --force-reinstall -Cbuild-dir=build/release .
	@touch $@
