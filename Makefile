PYTHON ?= python3
VENV ?= .venv
# The commit that `make bench` compares with.
RELEASED ?= c935b0c
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet
SOURCES := $(shell find api formulations nlp solvers -type f -not -path '*/__pycache__/*' | sort)
# The editable install links each file, so that mypy and editors can follow the layout. It is redone when one is added.
INSTALLED := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))

.PHONY: demo test lint bench stress reference install

demo: install
	$(BIN)/bassopt solve examples/florentine.toml --out out

test: install
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: install
	$(INSTALL) --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/__editable__* && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml --package bassopt
	$(BIN)/lint-imports --no-cache

bench: install
	$(INSTALL) --group bench
	# YAPSS pins an older CasADi than it needs.
	$(INSTALL) --no-deps yapss==0.2.3
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/campaigns.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/reports.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/fits.py $(if $(DATA),--data $(DATA))
	$(INSTALL) --no-deps --upgrade --target build/released git+file://$(CURDIR)@$(RELEASED)
	$(BIN)/python benchmarks/commands.py --released build/released $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/simulator.py
	$(BIN)/python benchmarks/graphs.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/seeding.py $(if $(DATA),--data $(DATA))

stress: install
	$(BIN)/python benchmarks/stress.py
	$(BIN)/python benchmarks/stress.py --campaigns --count 500
	$(BIN)/python benchmarks/stress.py --draws --count 200

reference: install
	$(BIN)/python docs/reference.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=25.1'
	PYTHONWARNINGS=ignore $(INSTALL) --group test --editable . --config-settings editable_mode=strict
	rm -f $(VENV)/installed-*
	touch $@
