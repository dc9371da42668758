# Each target makes .venv and builds the package into it, as far as that is out of date.
PYTHON ?= python3
VENV := .venv
BUILD := build/release
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check $(addprefix -c ,$(PINS))
# One worker a core, so BLAS gets one thread in each.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto
export PATH := $(abspath $(BIN)):$(PATH)
export CMAKE_ARGS

# Folders are listed too, so that removing a file rebuilds.
SOURCES := CMakeLists.txt $(shell find cmake cpp python -name __pycache__ -prune -o -print)
# The requirements under a path of keys in pyproject.toml.
requirements = $(BIN)/python -c 'import functools, sys, tomllib; \
	table = tomllib.load(open("pyproject.toml", "rb")); \
	print(*functools.reduce(dict.get, sys.argv[1:], table), sep="\n")' $(1)
python_path = $(shell $(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("$(1)"))')

.PHONY: demo test test-clang test-lowest cross-arm64 lint docs pictures bench sweep sanitize wheel sdist clean
.SECONDARY:

demo: $(VENV)/installed
	@$(BIN)/python examples/nile.py
	@echo
	@$(BIN)/python examples/darouach.py

# The second run forces the baseline instruction set, without the tests that cannot depend on it.
ANY_SET := cli files platform plots test_attempts.py test_imports.py test_layers.py test_manual.py
test: $(VENV)/installed $(VENV)/extra-test
	$(PYTEST) $(ARGS)
	OBSFILT_INSTRUCTION_SET=baseline $(PYTEST) $(addprefix --ignore=tests/,$(ANY_SET)) $(ARGS)

test-clang:
	CXX=clang++ $(MAKE) test VENV=build/clang/venv BUILD=build/clang/core \
		CMAKE_ARGS="$(CMAKE_ARGS) -DOBSFILT_WERROR=ON"

test-lowest: build/lowest/pins.txt
	$(MAKE) test VENV=build/lowest/venv BUILD=build/lowest/core PINS=$<

# Each requirement for building, running or testing that has a lower bound, at that bound.
build/lowest/pins.txt: $(VENV)/tools CMakeLists.txt
	@mkdir -p $(@D)
	$(call requirements,project optional-dependencies test) | cat $<.txt - \
		| sed -n 's/>=\([0-9.]*\).*/==\1/p' > $@
	sed -n 's/^cmake_minimum_required(VERSION \(.*\))/cmake==\1.*/p' CMakeLists.txt >> $@

# This compiles and links against the host's Python headers, so the result is only a check.
cross-arm64: $(VENV)/tools
	cmake -S . -B build/arm64 -G Ninja -DCMAKE_BUILD_TYPE=Release -DOBSFILT_WERROR=ON \
		-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
		-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DPYBIND11_USE_CROSSCOMPILING=ON \
		-DPython_INCLUDE_DIR="$(call python_path,include)" \
		-DCMAKE_PREFIX_PATH="$(call python_path,purelib)" $(CMAKE_ARGS)
	ninja -C build/arm64 $(ARGS)

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	find cpp -name '*.[ch]pp' | xargs $(BIN)/clang-format --dry-run --Werror

# The site is build/docs/index.html. A warning or a broken link fails the build.
docs: $(VENV)/installed $(VENV)/extra-docs
	$(BIN)/python docs/reference.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

pictures: $(VENV)/installed $(VENV)/extra-plot
	MPLBACKEND=Agg $(BIN)/python docs/pictures.py

bench: $(VENV)/installed $(VENV)/extra-bench
	$(BIN)/pytest -q benchmarks $(ARGS)

# ARGS is the number of plants in each sweep.
sweep: $(VENV)/installed $(VENV)/extra-test
	PYTHONPATH=tests $(BIN)/python -m support.sweep $(ARGS)
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(BIN)/python -m support.physical_sweep $(ARGS) \
		--processes $(shell getconf _NPROCESSORS_ONLN)

# Python itself is not instrumented, so the runtime is preloaded and leaks are not counted.
SET ?= $(shell grep -qsw avx2 /proc/cpuinfo && echo avx2 || echo baseline)
sanitize: $(VENV)/extra-test
	$(PIP) --no-build-isolation --no-deps --upgrade --target build/sanitized/site \
		-Cbuild-dir=build/sanitized -Cinstall.strip=false -Ccmake.define.OBSFILT_SANITIZE=ON \
		-Ccmake.define.OBSFILT_INSTRUCTION_SETS=$(SET) .
	PYTHONPATH=$(abspath build/sanitized/site) ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(PYTEST) --capture=sys -m "not memory_cap" $(ARGS)

# auditwheel gives the wheel the oldest manylinux tag that this system's libraries allow.
wheel: $(VENV)/extra-dist
	rm -rf $(BUILD)/wheel && mkdir -p dist
	$(BIN)/python -m pip wheel --quiet --no-build-isolation --no-deps -Cbuild-dir=$(BUILD) \
		-w $(BUILD)/wheel .
ifeq ($(shell uname),Linux)
	$(BIN)/auditwheel repair -w dist $(BUILD)/wheel/*.whl
else
	cp $(BUILD)/wheel/*.whl dist
endif

sdist: $(VENV)/extra-dist
	$(BIN)/python -m build --sdist --no-isolation

clean:
	rm -rf .venv build dist

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	@$(call requirements,build-system requires) > $@.txt
	@$(call requirements,project dependencies) >> $@.txt
	$(PIP) cmake ninja -r $@.txt
	@touch $@

$(VENV)/extra-%: $(VENV)/tools
	@$(call requirements,project optional-dependencies $*) > $@.txt
	$(PIP) -r $@.txt
	@touch $@

# Without isolation and with a kept build folder, only what changed is compiled again.
$(VENV)/installed: $(VENV)/tools $(SOURCES)
	@echo "Building obsfilt; the first build takes a few minutes."
	$(PIP) --no-build-isolation --no-deps --force-reinstall -Cbuild-dir=$(BUILD) .
	@touch $@
