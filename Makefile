PYTHON ?= python3
UV ?= $(shell command -v uv)
BIN := .venv/bin
READY := .venv/.installed
TOOLS := .venv/.tools-installed

# uv is much faster than pip. `make UV=` uses pip even so. uv leaves Python to compile each
# module on first use, and so must do it itself where Python is told not to.
ifneq ($(UV),)
CREATE := test -x $(BIN)/python || $(UV) venv --quiet --python $(PYTHON) .venv
INSTALL := $(UV) pip install --quiet --python $(BIN)/python $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)
DEVELOPMENT := --editable '.[all]' --group dev
else
CREATE := test -x $(BIN)/pip || $(PYTHON) -m venv .venv
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
DEVELOPMENT := --editable '.[dev]'
endif

.DEFAULT_GOAL := help
.PHONY: help install tools table1 smoke reproduce koenker beyond coverage calibrate test mutate lint \
	reference manual r-values bench soak windows arm wheels clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.11")'
	$(CREATE)
	$(INSTALL) --editable .
	@touch $@

$(TOOLS): $(READY)
	$(INSTALL) $(DEVELOPMENT)
	@touch $@

install: $(READY) ## Create .venv, with cens-sim in it; the other targets do this as needed

tools: $(TOOLS) ## Add the optional packages and the development tools to .venv

table1: $(READY) ## Reproduce Table 1 into results/table1
	$(BIN)/cens-sim run configs/table1.yaml

smoke: $(READY) ## Run a small study through the real command
	$(BIN)/cens-sim run configs/smoke.yaml

reproduce: $(READY) ## Judge every claim in the paper, into results/REPRODUCTION.md
	$(BIN)/cens-sim reproduce

koenker: $(READY) ## Reproduce Koenker's Tables 2 to 4, into results/koenker
	$(BIN)/cens-sim run configs/koenker.yaml
	$(BIN)/cens-sim compare results/koenker koenker

beyond: $(TOOLS) ## Compare our self-tuning estimators with the paper's
	$(BIN)/cens-sim run configs/beyond.yaml
	$(BIN)/cens-sim run configs/robustness.yaml
	$(BIN)/cens-sim run configs/fresh_designs.yaml
	$(BIN)/cens-sim run configs/chernozhukov_hong.yaml
	$(BIN)/cens-sim run configs/jacobson_zou.yaml
	$(BIN)/python -m benchmarks.estimators

coverage: $(READY) ## Measure how often intervals cover with p > n, rounding or the wrong errors
	for name in coverage coverage_wide coverage_tobit coverage_rounded; do \
		$(BIN)/cens-sim run configs/$$name.yaml || exit; done
	$(BIN)/python -m benchmarks.coverage

calibrate: $(READY) ## Measure how often each claim that we print is wrong; SEED=2 gives other cases
	$(BIN)/python -m benchmarks.calibrate --seed $(or $(SEED),1) --out results/calibration.md

test: $(TOOLS) ## Run the tests
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

mutate: $(TOOLS) ## Plant a seeded sample of small faults, and list those that no test notices
	$(BIN)/python -m benchmarks.mutate $(ARGS)

lint: $(TOOLS) ## Check style, types and imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(TOOLS) ## Write docs/reference.md from the docstrings
	$(BIN)/python -X utf8 docs/make_reference.py > docs/reference.md

manual: $(TOOLS) ## Renew the outputs and pictures in the README and the tutorials
	$(BIN)/python -m docs.make_manual

r-values: $(TOOLS) ## Compute again, in R, every reference value that the tests take from R
	$(BIN)/python tests/reference/regenerate.py

bench: $(READY) ## Time the solvers and whole studies against their peers
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.tuned
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.large
	$(BIN)/python -m benchmarks.reach

soak: $(READY) ## Check 30,000 hard problems against HiGHS and enumeration
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.local

windows: ## Run the tests on Windows' Python, under Wine
	.ci/windows

arm: $(READY) ## Check that a study gives the same results on ARM, under QEMU
	.ci/arm $(BIN)/python

wheels: ## Check that every dependency has a wheel for Windows and for both kinds of Mac
	.ci/wheels

clean: ## Remove .venv and caches; results stay
	rm -rf .venv .*_cache build dist mutants
	find . -name __pycache__ -prune -exec rm -rf {} +
