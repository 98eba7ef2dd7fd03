# Every target first sets up .venv, which takes a few minutes the first time.
PYTHON ?= python3
RUN = . ./.venv/setup.sh &&
PYTEST = $(RUN) . ./.venv/test/setup.sh && python -m pytest --numprocesses 3 --dist loadgroup

.PHONY: demo test test-flights test-gazebo lint docs benchmark compare setup test-setup

demo: setup
	@$(RUN) python -m multi_robot_planner.ros.demo config/scenarios/demo.yaml out/demo

test: test-setup
	$(PYTEST) -m "not long_flight" $(ONLY)

test-flights: test-setup
	$(PYTEST) -m long_flight $(ONLY)

# Gazebo finds its peers by multicast, so it gets a network of its own with only a loopback.
test-gazebo: test-setup
	$(RUN) GZ_IP=127.0.0.1 unshare --net --map-root-user sh -c 'ip link set lo up multicast on && \
	python -m pytest -o pythonpath=". test test/ros" "$$@"' - test/gazebo $(ONLY)

lint: setup
	$(RUN) ruff check . && ruff format --check . && mypy && lint-imports

docs: setup
	$(RUN) python scripts/reference.py && python scripts/kernels.py && python -m benchmarks.pages

ifeq ($(ONLY),gpu)
# This part needs no ROS and no network, so a Python that has Numba runs it as it is.
benchmark:
	@if $(PYTHON) -c "import numba" 2>/dev/null; then $(PYTHON) -m benchmarks gpu; \
	else $(MAKE) --no-print-directory setup && $(RUN) python -m benchmarks gpu; fi
else
benchmark: setup
	$(RUN) pip install --quiet --editable ".[benchmark]" && python -m benchmarks $(ONLY)
endif

compare: setup
	$(RUN) python -m benchmarks.plans $(COMMITS)

setup:
	@$(PYTHON) scripts/bootstrap.py

test-setup:
	@$(PYTHON) scripts/bootstrap.py --tests
