"""Planning some robots round the fixed trajectories of the others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_sound, glide, plan_of, rover, swap

from multi_robot_planner import InfeasibleError, InputError, Scenario, load_plan, plan
from multi_robot_planner.certify.certifier import certify
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from testbed import families


def assert_kept(result, kept):
    times = np.linspace(0, result.duration, 200)
    for name, way in kept.items():
        assert np.array_equal(result[name].durations, way.durations)
        assert np.allclose(result[name](times), way(times), rtol=0, atol=1e-9)


@pytest.mark.parametrize("free", [1, 2, 5])
@pytest.mark.parametrize(
    "scenario",
    [
        families.crowd(30),
        families.circle(12),
        families.doorway(0, 8),
        families.pads(0, 8),
        families.headings(0, 6),
        families.walkers(0, 6),
    ],
    ids=["crowd", "circle", "doorway", "pads", "unicycles", "walkers"],
)
def test_kept_robots_do_not_change_and_the_rest_go_round_them(scenario, free):
    kept = plan(scenario).only(np.random.default_rng(free).permutation(scenario.names)[free:])
    result = plan(scenario, keep=kept)
    assert list(result) == scenario.names
    assert_kept(result, kept)
    assert_sound(scenario, result)


def test_a_robot_arrives_only_once_a_kept_one_has_passed_its_goal():
    scenario = Scenario(robots=[rover("a", (0, 0), (20, 0)), rover("b", (10, 1), (10, 0))])
    result = plan(scenario, keep=plan_of(a=glide((0, 0), (20, 0), 40.0)))
    assert 20 < result["b"].duration < 30
    assert_sound(scenario, result)


def test_a_kept_robot_takes_the_interchangeable_goal_that_it_ends_at():
    robots = [rover("a", (0, 0), None), rover("b", (0, 2), None)]
    scenario = Scenario(robots=robots, goals=[(4, 0), (4, 2)])
    result = plan(scenario, keep=plan_of(a=glide((0, 0), (4, 2), 9.0)))
    assert result["b"](99.0)[:2] == pytest.approx((4, 0))


@pytest.mark.parametrize(
    ("ways", "error", "cause"),
    [
        ({"c": glide((0, 0), (4, 0), 9.0)}, InputError, "scenario lacks: c"),
        ({"a": glide((0, 0), (4, 0), 1.0)}, InfeasibleError, "plan to keep .* a exceeds max_"),
        ({"a": glide((0, 3), (4, 0), 9.0)}, InfeasibleError, "plan to keep .* misses its start"),
        (
            {"a": glide((0, 0), (4, 0), 9.0), "b": glide((4, 0), (0, 0), 9.0)},
            InfeasibleError,
            "plan to keep .* too close",
        ),
    ],
)
def test_a_plan_that_cannot_be_kept_is_refused_with_the_cause(ways, error, cause):
    with pytest.raises(error, match=cause):
        plan(swap(), keep=plan_of(**ways))


def test_other_methods_refuse_to_keep():
    with pytest.raises(InputError, match="joint method cannot plan round robots to keep"):
        plan(swap(), "joint", keep=plan_of(a=glide((0, 0), (4, 0), 9.0)))


def test_the_command_adds_a_robot_to_a_plan(mrp):
    scenario = swap()
    first = plan(replace(scenario, robots=scenario.robots[:1]))
    first.save("a.json")
    Path("s.yaml").write_text(scenario_yaml(scenario, Path()))
    assert mrp("plan", "s.yaml", "--keep", "a.json", "-o", "both.json")[0] == 0
    assert_kept(load_plan("both.json"), first)
    assert mrp("check", "s.yaml", "both.json")[0] == 0
    assert mrp("plan", "s.yaml", "--keep", "a.json", "-o", "a.json")[0] == 2


def test_traffic_is_kept_clear_of_and_nothing_else_is_asked_of_it():
    robots = [rover(f"r{k}", (0, y), (4, y)) for k, y in enumerate((0, 2, 2))]
    problem = Problem(Scenario(robots=robots)).changed(is_traffic=np.array([False, True, True]))
    own, too_fast = glide((0, 0), (4, 0), 20), glide((0, 2), (9, 2), 0.1)
    assert certify(problem, plan_of(r0=own, r1=too_fast, r2=too_fast))
    verdict = certify(problem, plan_of(r0=own, r1=too_fast, r2=glide((0, 2), (2, 0), 1)))
    assert [(each.kind, each.robot, each.other) for each in verdict.violations] == [
        ("robot", "r0", "r2")
    ]
