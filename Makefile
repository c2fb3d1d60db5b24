PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find lidartag_ros -name '*.pyx' -o -name '*.pxd')
NODES := $(wildcard lidartag_ros/nodes/[!_]*.py)

.PHONY: demo test lint install

demo: install
	$(BIN)/lidartag demo

test: lint
	$(BIN)/pytest -n 2

lint: $(VENV)/.tools install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.py $(KERNELS) $(NODES) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: requirements-dev.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --requirement $<
	touch $@

-include tools/ros.mk
