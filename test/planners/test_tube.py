from dataclasses import replace

import numpy as np
import pytest
from fleets import drones
from oracle import assert_flown, assert_sound, least_gaps, rover, tracks_of
from scipy.optimize import linprog

from multi_robot_planner import (
    Bounds,
    Box,
    Cylinder,
    InputError,
    NoPlanError,
    PlannerSettings,
    Scenario,
    Sphere,
    load_plan,
    plan,
    simulate,
)
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.tube import CORNERS, blend_weights
from multi_robot_planner.model.world import World
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.methods.tube.lanes import discs
from multi_robot_planner.planners.methods.tube.planner import TubePlanner, proved
from multi_robot_planner.planners.methods.tube.temporal import Allocation, critical_regions
from testbed import families
from testbed.rehearsal import Rehearsal

THETA = np.random.default_rng(0).random((300, 3))


def test_the_disc_lies_on_both_spheres():
    (centre,), _, (radius,) = discs(np.array([[0, 0, 0, 3.0], [4, 0, 0, 2.0]]))
    assert np.allclose(np.hypot([centre[0], 4 - centre[0]], radius), [3, 2])


def test_weights_are_convex_and_give_back_the_start():
    weights = blend_weights(THETA)
    assert weights.min() >= 0
    assert np.allclose(weights.sum(1), 1)
    assert np.allclose(weights @ CORNERS, THETA)


def test_control_points_lie_in_free_spheres():
    scenario = families.towers(1)
    tube = plan(scenario).tube
    inner = tube.boundaries - tube.spheres[:, None, :3]
    assert (np.linalg.norm(inner, axis=3) <= tube.spheres[:, None, 3] + 1e-9).all()
    assert (
        World(scenario.obstacles).nearest(tube.spheres[:, :3], 1e3).distance
        >= tube.spheres[:, 3] + 0.4
    ).all()


def direct_optimum(points, shared, speed):
    """The LP (18) in every segment's time, with the speed limit on the norm."""
    steps = 5 * np.diff(points, axis=1)
    continuity = np.zeros((len(shared) - 1, len(shared)))
    for m, row in enumerate(continuity):
        row[m], row[m + 1] = np.linalg.norm(steps[m + 1, 0]), -np.linalg.norm(steps[m, -1])
    least = np.linalg.norm(steps, axis=2).max(1) / speed
    return linprog(
        np.ones(len(shared)),
        A_eq=continuity,
        b_eq=np.zeros(len(continuity)),
        bounds=[(low, None) for low in least],
    ).fun


@pytest.mark.parametrize("error_bound", [0.4, 0.8, 1.8])
@pytest.mark.parametrize("robots", [36, 64], ids=["flat swarm", "solid swarm"])
def test_the_look_up_is_feasible_and_within_its_bound_of_direct_solutions(error_bound, robots):
    tube = plan(families.towers(2, robots)).tube
    allocation = Allocation(tube.boundaries, tube.durations, (5.0, 1e9))
    regions = critical_regions(allocation, tube.box, error_bound, Budget(60))
    theta = THETA[:60] * (tube.box[1] > tube.box[0])
    blends = np.tensordot(blend_weights(theta), tube.boundaries, 1)
    direct = [direct_optimum(each, tube.durations, 5.0) for each in blends]
    errors = regions.time_scales(theta) * tube.durations.sum() - direct
    assert errors.min() > -1e-5
    assert errors.max() <= error_bound


def test_a_wide_swarm_is_divided_without_slivers():
    planner = TubePlanner(Problem(families.towers(0, 1000)), Budget(60))
    for seed in range(10):
        vertices = planner.plan(np.random.default_rng(seed)).regions.vertices
        assert np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1])).min() > 1e-6


@pytest.mark.parametrize("side", [1, -1])
def test_the_swarm_takes_the_wide_gap(side):
    scenario = families.gaps(side)
    result = plan(scenario)
    assert result.separation == "by_controller"
    assert_sound(scenario, result)
    tracks = tracks_of(result)
    assert (side * tracks[np.abs(tracks[..., 0] - 10) < 0.2][:, 1] > 4).all()
    assert_flown(scenario, simulate(scenario, result))


GRID = np.array([(x, y) for x in (0, 1, 2) for y in (-1, 0, 1)], float)
FLOWN = {
    "single file": families.gaps(1, 0.1, 1.3),
    "flat, through a door": Scenario(
        robots=fleet(GRID, GRID + np.array([12, 0]), **families.ROVER),
        obstacles=[Box((7, y), (0.4, 8)) for y in (4.6, -4.6)],
        bounds=Bounds((-2, -4), (16, 4)),
    ),
    "shuffled goals": Scenario(
        robots=fleet(1.5 * GRID, 1.5 * GRID[::-1] + np.array([15, 3]), **families.ROVER)
    ),
    "alone, with a duration": Scenario(
        robots=fleet([(0, 0, 1)], [(9, 0, 1)], **families.PLAIN),
        obstacles=[Sphere((4, 0, 1), 1)],
        duration=12.0,
    ),
}


@pytest.mark.parametrize("name", FLOWN)
def test_robots_queue_and_arrive(name):
    result = plan(FLOWN[name], "tube")
    assert_sound(FLOWN[name], result)
    assert_flown(FLOWN[name], simulate(FLOWN[name], result))


def test_a_saved_tube_plan_flies_too(tmp_path):
    scenario = families.gaps()
    plan(scenario).save(tmp_path / "plan.json")
    assert_flown(scenario, simulate(scenario, load_plan(tmp_path / "plan.json")))


def test_the_tube_does_not_grow_with_the_fleet():
    few = families.towers(0, 1000)
    corners = [robot for robot in few.robots if all(np.isin(robot.start, [3, 13, 95, 105, 10, 20]))]
    small, large = plan(replace(few, robots=corners)).tube, plan(few).tube
    assert small.boundaries.shape == large.boundaries.shape


def test_what_a_tube_cannot_do_is_refused():
    with pytest.raises(InputError, match="cannot plan unicycles"):
        plan(families.crossing(), "tube")
    with pytest.raises(NoPlanError, match="no plan found"):
        plan(families.gaps(1, 0.1, 0.1), time_limit=1.0)
    with pytest.raises(InputError, match="only the tube method"):
        simulate(replace(example("forest"), planner=PlannerSettings(method="batch")))


def grid_of_rovers(goals, obstacles=()):
    robots = fleet(GRID, goals, radius=0.2, margin=0.05, max_speed=1.0, max_accel=2.0)
    return Scenario(robots=robots, obstacles=obstacles)


AHEAD = GRID + np.array([14, 0])
SCATTERED = [
    rover("a", (-8, -68, 85), (-73, -60, 59), radius=1.6, margin=3.0, max_speed=5.4),
    rover("b", (-33, -31, 72), (36, 11, 55), radius=1.9, max_speed=4.9, max_accel=0.8),
    rover("c", (-85, -20, 15), (50, 35, 30), radius=9.0, margin=3.0, max_speed=8.0),
]


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_goals_cost_little_more_than_with_auto(seed):
    scenario = grid_of_rovers(np.random.default_rng(seed).permutation(AHEAD))
    result = plan(scenario, "tube")
    assert_sound(scenario, result)
    assert result.in_tube[1] < result.duration < 1.4 * plan(scenario).duration


def test_a_swarm_that_spreads_out_gets_a_tube_that_is_wide_enough():
    scenario = grid_of_rovers(3 * GRID + np.array([25, 0]), [Cylinder((12, 0), 2)])
    assert plan(scenario, "tube").duration < 1.4 * plan(scenario).duration


def test_no_short_segment_slows_a_whole_tube():
    for seed in range(12):
        problem = Problem(families.towers(seed))
        tube = TubePlanner(problem, Budget(60)).plan(np.random.default_rng(seed))
        assert tube.durations.sum() < 1.6 * 234 / 5.0


def test_robots_with_no_way_in_common_get_no_tube(caplog):
    result = plan(scenario := Scenario(robots=SCATTERED), "tube")
    assert (result.tube, result.separation) == (None, "certified")
    assert result.duration < 1.4 * plan(scenario).duration
    assert "no way in common" in caplog.text


NO_OPEN_AREA = {
    "at the start": grid_of_rovers(AHEAD, [Cylinder((0.5, 0.5), 0.2)]),
    "at the goals": grid_of_rovers(AHEAD, [Cylinder((14.5, 0.5), 0.2)]),
    "in a corridor": Scenario(
        robots=fleet([(x, 0) for x in range(4)], [(x + 20, 0) for x in range(4)], **families.ROVER),
        obstacles=[Box((1, y), (6, 0.2)) for y in (-0.6, 0.6)],
    ),
    "on pads": drones(*(((0, y, 0), (12, y, 0)) for y in (-1, 0, 1))),
}


@pytest.mark.parametrize("name", NO_OPEN_AREA)
def test_a_swarm_gathers_and_leaves_by_certified_plans(name, tmp_path):
    result = plan(scenario := NO_OPEN_AREA[name], "tube")
    assert_sound(scenario, result)
    assert result.tube is not None
    begin, end = result.in_tube or (0.0, result.duration)
    outside = np.r_[np.linspace(0, begin, 200), np.linspace(end, result.duration, 200)]
    assert least_gaps(scenario, result.pieces.sample(outside)[..., :3].swapaxes(0, 1))[0] > -1e-6
    result.save(tmp_path / "plan.json")
    loaded = load_plan(tmp_path / "plan.json")
    assert loaded.in_tube == result.in_tube
    for each in (result, loaded):
        assert_flown(scenario, simulate(scenario, each))


def test_a_live_fleet_flies_the_stages_one_after_another():
    goals = np.random.default_rng(0).permutation(AHEAD)
    scenario = grid_of_rovers(goals, [Cylinder((0.5, 0.5), 0.2)])
    live, stages = Rehearsal(scenario), {}
    assert not live.ask(method="tube").error

    def has_arrived():
        stages[live.dispatcher.flight.plan_id] = live.dispatcher.flight.plan.separation
        return live.misses().max() < 0.1

    assert live.run(90, has_arrived)
    assert list(stages.values()) == ["certified", "by_controller", "certified"]
    assert live.least_gap > 0


def test_the_formula_is_never_slower_than_the_tree_and_the_roots_are_feasible():
    scenario = families.towers(3)
    settings = PlannerSettings(method="tube", timing="regions", error_bound=0.05)
    by_formula, by_tree = plan(scenario), plan(replace(scenario, planner=settings))
    assert len(by_tree.tube.regions.scales) > len(by_formula.tube.regions.scales) == 6
    lost = by_tree.pieces.arrivals() - by_formula.pieces.arrivals()
    assert lost.min() > -1e-6
    assert lost.max() < 0.1
    problem, looked_up = Problem(scenario), replace(by_formula.tube, has_formula=False)
    assert proved(problem, looked_up).best is not None
