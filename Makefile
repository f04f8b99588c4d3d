# Everything is installed into .venv. PYTHON chooses the interpreter, 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c $(CONSTRAINTS)
MEMORIES ?= memories.db
FUZZ_SECONDS ?= 60
PYTEST := $(BIN)/pytest -q -p no:cacheprovider

.PHONY: serve test test-all test-engine test-service test-rest test-lowest test-numpy1 lint fuzz
.PHONY: bench bench-quick bench-smallest decoders kenlm index-peers

serve: $(VENV)/installed
	$(BIN)/gramserve serve $(if $(MEMORIES),--memories $(MEMORIES)) $(ARGS)

# The quick tier, and then everything. Each runs its three suites at once.
test: $(VENV)/installed-dev
	@$(MAKE) --no-print-directory -k -j3 test-service test-engine test-rest TIER="-m 'not slow'"

test-all: $(VENV)/installed-dev
	@$(MAKE) --no-print-directory -k -j3 test-service test-engine test-rest

# The engine's tests run with numba's bounds checks on, and the others with kernels as shipped.
test-engine: $(VENV)/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(PYTEST) $(TIER) tests/engine

test-service: $(VENV)/installed-dev
	$(PYTEST) $(TIER) tests/clients tests/service

test-rest: $(VENV)/installed-dev
	$(PYTEST) $(TIER) tests/integration tests/fuzz

# All the tests on the oldest releases that pyproject.toml allows, in a venv of their own.
test-lowest:
	mkdir -p .venv-lowest
	sed '/build-backend/,$$!d' pyproject.toml | grep -oE '"[a-z-]+>=[0-9.]+' \
	  | tr -d '"' | sed 's/>=/==/' > .venv-lowest/constraints.txt
	$(MAKE) test-all VENV=.venv-lowest CONSTRAINTS=.venv-lowest/constraints.txt

# pyctcdecode as pip installs it when left alone, which is with numpy 1.26.
test-numpy1: .venv-numpy1/installed
	.venv-numpy1/bin/pip install --quiet -c constraints.txt kenlm
	.venv-numpy1/bin/python -c 'import numpy; assert numpy.__version__.startswith("1.")'
	.venv-numpy1/bin/pytest -q -p no:cacheprovider tests/integration/test_pyctcdecode.py -k 'unchanged or unigrams'

.venv-numpy1/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-numpy1
	grep -v '^numpy' constraints.txt > .venv-numpy1/constraints.txt
	.venv-numpy1/bin/pip install --quiet -c .venv-numpy1/constraints.txt -e '.[pyctcdecode]' pytest
	@touch $@

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: $(VENV)/installed-dev
	$(PIP) atheris
	set -e; for target in frame arpa model_file kenlm_file; do \
	  $(BIN)/python -m tests.fuzz.run $$target -max_total_time=$(FUZZ_SECONDS) -timeout=120; \
	done

# Other people's programs that use KenLM, for the tests and benchmarks.
# To get the CPU build of torch, name its index or folder in PIP_EXTRA_INDEX_URL or PIP_FIND_LINKS.
# pyctcdecode pins numpy below 2, which it does not need. `test-numpy1` installs it plainly.
decoders: $(VENV)/installed
	$(PIP) -e '.[flashlight,transformers]' datatrove jiwer polib pygtrie regex sentencepiece tldextract \
	  translate-toolkit warcio
	$(PIP) --no-deps pyctcdecode

# KenLM's module is the tests' oracle and the benchmarks' peer. It needs a C++ compiler.
kenlm: $(VENV)/installed
	$(PIP) kenlm

# The corpus indexes that the benchmarks compare with. What else they ask for, they do not need.
index-peers: $(VENV)/installed
	$(PIP) tqdm
	$(PIP) --no-deps infini-gram tokengrams

bench: kenlm decoders index-peers $(VENV)/installed-dev
	$(BIN)/python -m bench $(BENCHMARKS)

bench-quick: kenlm $(VENV)/installed-dev
	$(BIN)/python -m bench --quick $(BENCHMARKS)

bench-smallest: kenlm decoders index-peers $(VENV)/installed-dev
	$(BIN)/python -m bench --smallest $(BENCHMARKS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV)"
	$(PIP) -e .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(PIP) -e '.[dev]'
	@touch $@
