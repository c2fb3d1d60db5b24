PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find lidartag_ros -name '*.pyx' -o -name '*.pxd')
NODES := $(wildcard lidartag_ros/nodes/[!_]*.py)
ROBOTS := tools/robots.sh $(VENV)

# The tests start many Pythons, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

# What runs again on the robots' library versions; `make test-robots` runs everything there.
ON_HUMBLE := $(addprefix test/,core lidar lidartag iilfm camera calibration test_pipeline.py \
  navigation/test_filter.py tracking/test_particles.py tracking/test_yaw_correction.py \
  mapping/test_solver.py mapping/test_measurement.py cli/test_demo.py)
ON_DEBIAN := $(ON_HUMBLE) $(addprefix test/,io test_extreme_clouds.py cli/test_detect.py \
  nodes/test_interface.py)

.PHONY: demo test test-robots lint install prepare debian humble

demo: install
	$(BIN)/lidartag demo

test: prepare
	$(MAKE) lint
	$(BIN)/pytest -n 2
	$(ROBOTS) debian -n 2 -q $(ON_DEBIAN)
	$(ROBOTS) humble -n 2 -q $(ON_HUMBLE)

test-robots: prepare
	$(ROBOTS) debian -n 2
	$(ROBOTS) humble -n 2

# Side by side, so that one downloads while another compiles.
prepare:
	$(MAKE) --jobs=3 ros $(VENV)/.tools debian humble

debian humble:
	$(ROBOTS) $@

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

$(VENV)/.tools: requirements-dev.txt | $(VENV)/.installed
	$(BIN)/pip install --quiet --requirement $<
	touch $@

-include tools/ros.mk
