PYTHON ?= python3
BIN := .venv/bin
# Under a sourced ROS its own rclpy is used: the wheels must not be installed over it.
EXTRAS := $(if $(ROS_DISTRO),dev,ros,ros-build,dev)
VENV_OPTIONS := $(if $(ROS_DISTRO),--system-site-packages)

.PHONY: demo test dev interfaces kernels lint stock benchmark

demo: .venv/.installed
	$(BIN)/imu-cal-nav demo -o demo.png

test: interfaces kernels
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest -p xdist -p pytest_timeout \
		-n auto --maxprocesses 4 --dist worksteal

interfaces: dev
	$(BIN)/python test/ros_interfaces.py

# Once, rather than in each test process.
kernels: dev
	$(BIN)/python -m compileall -q imu_cal_nav
	$(BIN)/imu-cal-nav compile

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# In an environment of its own, with the old versions that a stock ROS has.
stock:
	bash .ci/stock

benchmark: dev
	$(BIN)/pip install -q -e '.[bench]'
	$(BIN)/python -m benchmarks $(OPTIONS)

dev: .venv/.installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV_OPTIONS) .venv
	$(BIN)/pip install -q --upgrade pip

.venv/.installed: setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/.installed-dev: setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e '.[$(EXTRAS)]'
	touch $@ .venv/.installed
