"""A plan that `plan` returns can be flown by drones that must tilt."""

import pytest

from multi_robot_planner import PlannerError, plan, preset, simulate
from testbed.mission_families import agile_drones


@pytest.mark.long_flight
@pytest.mark.parametrize("seeds", [range(k, k + 25) for k in range(0, 100, 25)], ids=str)
def test_agile_drones_are_refused_or_fly_in_mujoco_without_contact(seeds):
    flown = 0
    for seed in seeds:
        try:
            result = plan(scenario := agile_drones(seed))
        except PlannerError:
            continue
        assert simulate(scenario, result, physics="mujoco").violations == (), seed
        flown += 1
    assert flown >= 20


def test_the_presets_ask_no_more_than_their_robots_give():
    burger, drone = preset("turtlebot3"), preset("crazyflie")
    assert burger["max_speed"] + 0.08 * burger["max_turn_rate"] <= 0.211
    assert drone["margin"] > 0.13  # the most that its firmware was measured to stray
