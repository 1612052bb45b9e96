# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

PYTHON ?= python3
BIN    := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

# Event files for `make bench`, beside the four patterns. By default, those in $LITEX_CONFLATION_DATA/traces.
TRACES ?=

# pip would compile every file of every package, on one core. That takes as long as all the rest of the install.
SELDOM_IMPORTED := site-packages/(.*/tests?/|scipy|pandas|numba|mypy|black|pip|setuptools|pythondata_)

# The tests start hundreds of Pythons, which must not each compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup system demo lint test test-full bench bench-long bench-sizes bench-frames lock clean

setup: .venv/.installed

system:
	@PYTHON="$(PYTHON)" sh .ci/install-packages

.venv/.installed: setup.py requirements-lock.txt | system
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c requirements-lock.txt \
		-e '.[boards,examples,export,test]'
	-@$(BIN)/python -m compileall -qq -j 0 -x '$(SELDOM_IMPORTED)' .venv/lib
	@touch $@

demo: setup
	$(BIN)/python examples/demo.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/mypy

test: lint
	$(PYTEST)

test-full: lint
	$(PYTEST) -m ''

bench: setup
	$(BIN)/python -m bench run --traces $(TRACES)

bench-long bench-sizes bench-frames: bench-%: setup
	$(BIN)/python -m bench run $*

# Packages whose latest release has dropped Python 3.10 are left free, or locked only on later Pythons.
lock:
	$(BIN)/pip freeze --exclude-editable \
		| grep -viE '^(numpy|matplotlib|contourpy|pillow|fonttools|python-dateutil|platformdirs)==' \
		| grep -viE '^(h5py|hdf5plugin|llvmlite|numba|numdifftools|pandas|pyarrow|duckdb|scipy|soupsieve)==' \
		| sed -E '/^(black|cramjam|grimp|import-linter|importlib_metadata|lazy-importer)==/s/$$/; python_version > "3.10"/' \
		| sed -E '/^backports.zstd==/s/$$/; python_version < "3.14"/' > requirements-lock.txt

clean:
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache
