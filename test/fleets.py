"""Fleets without ROS, and what is asked of them, for the tests of live operation."""

import numpy as np
from oracle import ROOT

from multi_robot_planner import Robot, Scenario, load_scenario
from testbed.families import DRONE
from testbed.rehearsal import Rehearsal

DEMO = load_scenario(ROOT / "config/scenarios/demo.yaml")


def drones(*ends, body=DRONE, **changes):
    """Crazyflies, each given by its start and its goal."""
    robots = [
        Robot(name=f"cf{k}", start=start, goal=goal, **body) for k, (start, goal) in enumerate(ends)
    ]
    return Scenario(robots=robots, **changes)


def crazyflies(floor=0.0, height=0.0, **changes):
    ends = [((0, k, floor + height), (3, 1 - k, floor + height)) for k in range(2)]
    return drones(*ends, **({"floor": floor} if floor else {}), **changes)


def flying(seconds=1.5, scenario=DEMO, **options):
    fleet = Rehearsal(scenario, **options)
    assert not fleet.ask().error
    fleet.run(seconds)
    return fleet


def assert_ends_well(fleet, but=()):
    assert fleet.run(90, lambda: np.delete(fleet.misses(), but).max() < 0.1), fleet.misses()
    assert fleet.least_gap > 0


def assert_stays(fleet, seconds, robots=slice(None)):
    before = fleet.world.position[robots]
    assert not fleet.run(
        seconds, lambda: np.abs(fleet.world.position[robots] - before).max() > 0.05
    )


def plan_ids(fleet):
    return [status.plan_id for status in fleet.statuses]


def flown(fleet, request):
    """Carry a request out, and return its plan."""
    assert not fleet.outcome(request).error
    fleet.run(request.flight.duration + 1.0)
    assert np.nanmax(fleet.misses()) < 0.1
    return request.flight.plan


def fly(fleet, goals=None, **options):
    return flown(fleet, fleet.ask(goals, **options))
