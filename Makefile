# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C++17 compiler.
PYTHON ?= python3
BIN := .venv/bin
CPP := $(wildcard cpp/*.cpp cpp/*.hpp)
BUILD_INPUTS := $(CPP) CMakeLists.txt pyproject.toml

.PHONY: demo test lint docs format bench clean

demo: .venv/native
	rm -rf build/demo && mkdir -p build && cp -r examples/tutorial build/demo
	cd build/demo && PATH="$(CURDIR)/$(BIN):$$PATH" sh demo.sh
	@echo "Open build/demo/final.html, and build/demo/plan.html, in a browser."

test: .venv/with-test
	$(BIN)/pytest

lint: .venv/with-test .venv/with-lint docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

docs: .venv/with-lint
	$(BIN)/mkdocs build

format: .venv/with-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

bench: .venv/native
	for name in bounds models fit relax design series scaling; do $(BIN)/python bench/$$name.py || exit; done

clean:
	rm -rf .venv build dist wheelhouse

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip scikit-build-core pybind11 cmake ninja
	touch $@

INSTALL = PATH="$(CURDIR)/$(BIN):$$PATH" pip install --quiet --no-build-isolation \
	--config-settings=build-dir=build/dev

# Only the vector level that this CPU uses, unless all are there already. The stamps of the other
# targets go, so that those install every level again.
.venv/native: .venv/ready $(BUILD_INPUTS)
	$(MAKE) --question .venv/with-test || { rm -f .venv/with-*; \
		$(INSTALL) --config-settings=cmake.define.SPINBOUND_LEVELS=native --editable ".[all]"; }
	touch $@

# The build folder is kept, so that only a change to the C++ compiles again. It would also keep the
# levels of an earlier build, were they not named.
.venv/with-%: .venv/ready $(BUILD_INPUTS)
	$(INSTALL) --config-settings=cmake.define.SPINBOUND_LEVELS="$(or $(SPINBOUND_LEVELS),all)" \
		--editable ".[$*]"
	touch $@
