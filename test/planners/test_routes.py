"""Fleets that are routed one robot after another."""

from dataclasses import replace

import pytest
from oracle import assert_sound

from multi_robot_planner import plan
from multi_robot_planner.model.arrivals import arrival_times
from testbed import families


def cost(result):
    return arrival_times(result.pieces).sum()


@pytest.mark.parametrize("count", [6, 17, 29])
def test_a_warehouse_costs_little_more_than_its_robots_alone(count):
    scenario = families.aisles(count, count)
    result = plan(scenario, time_limit=120)
    assert_sound(scenario, result)
    alone = sum(cost(plan(replace(scenario, robots=[robot]))) for robot in scenario.robots)
    assert result.method == "route"
    assert cost(result) < 1.4 * alone


def test_an_aisle_that_only_just_fits_is_no_reason_for_a_detour():
    tight, wide = (plan(families.aisles(1, 3, width)) for width in (1.38, 1.5))
    assert cost(tight) < 1.15 * cost(wide)
