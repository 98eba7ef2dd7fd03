from dataclasses import replace
from itertools import pairwise

import families
import numpy as np
import pytest
from oracle import assert_flown, assert_sound, tracks_of
from scipy.optimize import linprog

from multi_robot_planner import (
    Bounds,
    Box,
    InputError,
    NoPlanError,
    PlannerSettings,
    Scenario,
    Sphere,
    load_plan,
    plan,
    simulate,
)
from multi_robot_planner.control.tube_following import TubeFollower
from multi_robot_planner.fleet.voxels import VoxelMap
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.tube import CORNERS, blend_weights
from multi_robot_planner.model.world import World
from multi_robot_planner.planners.budget import Budget
from multi_robot_planner.planners.tube.explorer import Explorer
from multi_robot_planner.planners.tube.lanes import discs
from multi_robot_planner.planners.tube.planner import TubePlanner
from multi_robot_planner.planners.tube.temporal import Allocation, critical_regions
from multi_robot_planner.sim.sensor import Sensor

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
    with pytest.raises(NoPlanError, match="no chain of free spheres"):
        plan(families.gaps(1, 0.1, 0.1), time_limit=1.0)
    with pytest.raises(InputError, match="only the tube method"):
        simulate(replace(example("forest"), planner=PlannerSettings(method="batch")))


@pytest.mark.parametrize(
    "scenario", [example("forest"), families.dead_end(), families.towers(0, 12, 40.0)]
)
def test_unknown_worlds_are_crossed_on_what_was_seen(scenario, monkeypatch):
    visited, tubes, update, take = [], [], Explorer.update, TubeFollower.take
    truth = World(scenario.obstacles)

    def watched(self, world, positions, speeds):
        visited.append(positions.copy())
        assert len(world.shapes) <= truth.within(np.vstack(visited), scenario.sensing_range).sum()
        return update(self, world, positions, speeds)

    monkeypatch.setattr(Explorer, "update", watched)
    monkeypatch.setattr(
        TubeFollower,
        "take",
        lambda self, tube, *rest: tubes.append(tube) or take(self, tube, *rest),
    )
    assert_flown(scenario, simulate(scenario))
    assert tubes[0].committed < len(tubes[0].durations)
    for before, after in pairwise(tubes):
        spheres = after.spheres[: after.committed]
        assert (
            truth.nearest(spheres[:, :3], 1e3).distance >= spheres[:, 3] + scenario.robots[0].radius
        ).all()
        if before.epoch == after.epoch:
            assert np.array_equal(
                before.boundaries[:, : before.committed], after.boundaries[:, : before.committed]
            )


def test_a_sealed_goal_in_an_unknown_world_ends_in_a_safe_stop(caplog):
    scenario = replace(
        families.gaps(1, 0.1, 0.1), sensing_range=6.0, bounds=Bounds((-2, -3, 1), (24, 3, 3))
    )
    assert {violation.kind for violation in simulate(scenario).violations} == {"goal"}
    assert "no tube leads" in caplog.text


def test_sensed_points_lie_on_surfaces_in_range_and_make_a_map():
    truth = World([Sphere((3, 0, 1), 1), Box((0, 4), (2, 2)), Sphere((30, 0, 1), 1)])
    points = Sensor(truth, 4.0).points(np.array([[0.0, 0, 1]]), 0.1, (0, 2))
    assert np.abs(truth.nearest(points, 9).distance).max() < 1e-6
    assert np.linalg.norm(points - (0, 0, 1), axis=1).max() <= 4
    voxels = VoxelMap(0.1, np.zeros(3))
    voxels.add(np.vstack([points, [[np.nan, 0, 0], [np.inf, 0, 0], [1e30, 0, 0]]]))
    assert voxels.world.nearest(np.array([[0.0, 0, 1], [0, 2, 1]]), 9).distance == pytest.approx(
        [2, 1], abs=0.15
    )
