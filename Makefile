PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
STUBS := .venv/micropython-stubs

.PHONY: demo test quick lint hosts mutants

demo: .venv/base-installed
	$(BIN)/pumpwatch demo

test: lint
	@$(BIN)/python tests/support/get_firmware.py
	$(BIN)/coverage run -m pytest --quiet tests/device/safety
	$(BIN)/coverage report
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --dist loadfile --ignore tests/device/safety

quick: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --dist loadfile -m 'not emulator' $(QUICK)

hosts: .venv/test-installed
	$(BIN)/python tests/support/resolve_hosts.py

mutants: .venv/test-installed
	$(BIN)/pytest --quiet --capture no -p mutants tests/device/safety

lint: .venv/test-installed .venv/stubs-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	MICROPYTHON_STUBS=$(STUBS) $(BIN)/mypy --config-file lint/micropython.ini --shadow-file device/pumpwatch/viper.py lint/viper_on_board.pyi
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pumpwatch needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/base-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/test-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	touch $@ .venv/base-installed

.venv/stubs-installed: lint/requirements.txt | $(BIN)/python
	rm -rf $(STUBS)
	$(INSTALL) --target $(STUBS) --requirement lint/requirements.txt
	touch $@
