# Each target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# With CONSTRAINTS= the libraries are the newest ones.
CONSTRAINTS ?= constraints.txt
# Python compiles each module when it is first imported, unless it may not keep the result.
COMPILE := $(if $(PYTHONDONTWRITEBYTECODE),--compile,--no-compile)
INSTALL := $(BIN)/python -m pip install --quiet $(COMPILE) --disable-pip-version-check $(CONSTRAINTS:%=--constraint %)
SIMSTUDY := $(BIN)/python -m simstudy
# Recipes use $(value ARGS), which keeps a $ in the arguments as typed.

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help scenario-A scenario-B scenario-C figure-1 paper rates league bai-ng caner-han
.PHONY: bai-ng-2006 breitung-eickmeier morris brown-forsythe coverage own-study explore fit empirical test test-pythons lint docs bench install install-all

help: ## Show this list
	@grep -E '^[A-Za-z0-9-]+:.*## ' Makefile | awk -F ':.*## ' '{printf "  make %-19s %s\n", $$1, $$2}'
	@echo
	@echo 'Pass keys with ARGS, as in: make scenario-A ARGS="replications=200 model.theta=2"'

scenario-A: install ## Table 1: independent errors
	@$(SIMSTUDY) run scenario=A $(value ARGS)

scenario-B: install ## Table 2: correlated errors
	@$(SIMSTUDY) run scenario=B $(value ARGS)

scenario-C: install ## Table 3: a weak factor
	@$(SIMSTUDY) run scenario=C $(value ARGS)

figure-1: install ## Figure 1: errors as the tails grow heavier
	@$(SIMSTUDY) run scenario=figure1 $(value ARGS)

paper: install ## All four
	@$(SIMSTUDY) run scenario=A,B,C,figure1 $(value ARGS)

rates: install ## Theorems 1 to 3: error against size
	@$(SIMSTUDY) run scenario=rates $(value ARGS)

league: install ## All the estimators: accuracy beside time per fit
	@$(SIMSTUDY) run scenario=league $(value ARGS)

bai-ng: install ## Bai and Ng (2002): six criteria for the number of factors
	@$(SIMSTUDY) run scenario=bai_ng $(value ARGS)

caner-han: install ## Caner and Han (2013): four rules for the number of factors
	@$(SIMSTUDY) run scenario=caner_han $(value ARGS)

bai-ng-2006: install ## Bai and Ng (2006): intervals for forecasts from factors
	@$(SIMSTUDY) run scenario=bai_ng_2006 $(value ARGS)

breitung-eickmeier: install ## Breitung and Eickmeier (2011): tests for a break in the loadings
	@$(SIMSTUDY) run scenario=breitung_eickmeier $(value ARGS)

morris: install ## Morris, White and Crowther (2019): the performance of three survival models
	@$(SIMSTUDY) run scenario=morris $(value ARGS)

brown-forsythe: install ## Brown and Forsythe (1974): the sizes of four tests of equal means
	@$(SIMSTUDY) run scenario=brown_forsythe $(value ARGS)

coverage: install ## How often the standard errors' 95% intervals hold the truth
	@$(SIMSTUDY) run scenario=coverage $(value ARGS)

own-study: install ## The example of a study of one's own
	@$(SIMSTUDY) run --config-dir examples scenario=own_study $(value ARGS)

explore: install ## The factors of your panel, with the choices made for you: DATA=file.csv
	@$(SIMSTUDY) explore $(if $(value DATA),'$(subst ','\'',$(value DATA))') $(value ARGS)

fit: install ## The factors of your panel, DATA=file.csv
	@$(SIMSTUDY) fit $(if $(value DATA),'$(subst ','\'',$(value DATA))') $(value ARGS)

empirical: $(VENV)/.has-$(if $(DATA),core,example-data) ## Section 5 on DATA=prices.csv, or on example prices
	@$(SIMSTUDY) empirical $(if $(DATA),"$(DATA)") $(value ARGS)

test: $(VENV)/.has-test $(VENV)/.has-dask $(VENV)/.has-sklearn ## Run the tests
	@$(BIN)/python -m compileall -q simstudy  # or else each process that a test starts might do it
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 5 --dist worksteal $(value ARGS)

test-pythons: ## Test on every Python that we claim, or on those in VERSIONS="3.12 3.13"
	@.ci/test-pythons $(VERSIONS)
lint: $(VENV)/.has-lint $(VENV)/.has-dask ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs $(VENV)/.has-sklearn ## Build the manual and the reference into site/
	$(BIN)/python docs/write_keys.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs site
	@echo 'Open site/index.html.'

bench: $(VENV)/.has-sklearn $(VENV)/.has-test ## Measure speed beside the peers
	@$(BIN)/python -m benchmarks $(value ARGS)

install: $(VENV)/.has-core ## Only set up .venv, which then has the simstudy command

EXTRAS := test dask sklearn example-data lint docs
install-all: $(VENV)/.has-core ## Set up .venv with every extra at once
	@$(INSTALL) --editable '.[$(shell echo $(EXTRAS) | tr ' ' ,)]'
	@touch $(EXTRAS:%=$(VENV)/.has-%)

$(VENV)/.has-core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'simstudy needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12'; exit 2; }
	@echo 'Setting up $(VENV); this takes a minute, once.'
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	@echo 'Installing the $* extra.'
	@$(INSTALL) --editable '.[$*]'
	@touch $@
