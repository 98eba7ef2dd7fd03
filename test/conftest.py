import os
import time
from types import SimpleNamespace

import pytest
from hypothesis import settings

from multi_robot_planner.cli import main
from multi_robot_planner.runtime import compiled

NICENESS_WITHOUT_NODES = 10

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def runs_nodes(item):
    return item.path.name.startswith(("test_ros", "test_launch"))


@pytest.hookimpl(tryfirst=True)  # xdist reads the groups in the same hook
def pytest_collection_modifyitems(items):
    """One worker has the nodes, first: they overlap with the rest, but never with each other."""
    for item in filter(runs_nodes, items):
        item.add_marker(pytest.mark.xdist_group("nodes"))
    items.sort(key=lambda item: not runs_nodes(item))


def pytest_runtest_setup(item):
    """Nodes keep real time, and stop when one is starved, so the other tests give way to them."""
    if hasattr(item.config, "workerinput") and not runs_nodes(item):
        os.nice(max(0, NICENESS_WITHOUT_NODES - os.nice(0)))


@pytest.fixture(autouse=True)
def time_limits_count_cpu_time(monkeypatch):
    """So that no result depends on how busy the machine is."""
    monkeypatch.setattr(compiled, "time", SimpleNamespace(perf_counter=time.process_time))


@pytest.fixture
def mrp(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
