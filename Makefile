PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
STUBS := .venv/micropython-stubs
# Every layer's own tests, less those that train, emulate, or start many programs.
QUICK := $(addprefix tests/, \
	device/safety device/test_loop_bounds.py \
	codegen/test_trees.py codegen/c/test_api.py codegen/c/test_translator.py codegen/tflite/test_refusals.py \
	host/traces host/evaluation host/test_alarm_system.py host/test_validation.py \
	host/simulation/test_faults.py host/fused/test_adaptation.py host/fused/test_monotone.py \
	host/detectors/test_lisa.py host/models/test_adding.py host/reports/test_episodes.py \
	hil/test_frames.py hil/test_replay.py hil/test_scenarios.py \
	released/test_released_names.py released/test_released_layouts.py)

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
