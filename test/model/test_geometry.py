from itertools import combinations

import numpy as np
import pytest
from oracle import distance_to, glide, sampled
from scipy.spatial import cKDTree

from multi_robot_planner import Box, Cylinder, InputError, Plan, Sphere, Trajectory
from multi_robot_planner.geometry.broad_phase import overlapping_pairs
from multi_robot_planner.geometry.shapes import shape_rows
from multi_robot_planner.model.obstacles import ShapeSet
from multi_robot_planner.model.trajectory import between, joined
from multi_robot_planner.model.world import World
from multi_robot_planner.planners.motion.spline import bezier_weights, clamped_knots


@pytest.mark.parametrize("count", [2, 40, 400])
@pytest.mark.parametrize("spread", [(10, 10, 10), (50, 0, 3), (0, 0, 0), (1e6, 1, 1)])
def test_broad_phase_finds_each_overlap_once(count, spread):
    random = np.random.default_rng(count)
    low = random.random((count, 3)) * spread
    high = low + random.exponential(0.7, (count, 3))
    high[0] += 30
    expected = [
        [i, j]
        for i, j in combinations(range(count), 2)
        if all(low[i] <= high[j]) and all(low[j] <= high[i])
    ]
    assert sorted(overlapping_pairs(np.hstack([low, high])[None])[1].tolist()) == expected


def test_broad_phase_takes_boxes_of_no_size():
    points = np.arange(100.0)[:, None].repeat(3, axis=1)
    points[70] = points[20]
    assert overlapping_pairs(np.hstack([points, points])[None])[1].tolist() == [[20, 70]]


@pytest.mark.parametrize("count", [1, 2, 5, 300])
def test_tree_gives_the_nearest_obstacle(count):
    random = np.random.default_rng(count)
    makers = [
        lambda at: Sphere(at, random.random()),
        lambda at: Box(at, random.random(len(at))),
        lambda at: Cylinder(at, random.random(), 2 * random.random()),
    ]
    obstacles = [makers[k % 3](random.uniform(-20, 20, 2 + k % 2)) for k in range(count)]
    points = random.uniform(-20, 20, (300, 3))
    expected = np.min([distance_to(each, points) for each in obstacles], axis=0)
    found = World(obstacles).nearest(points, 100.0).distance
    assert np.allclose(found.clip(0), expected.clip(0))


def test_trajectory_matches_scipy_and_stays_at_its_end():
    random = np.random.default_rng(0)
    trajectory = Trajectory(random.uniform(0.2, 2, 5), random.normal(size=(5, 8, 4)))
    times = random.uniform(0, trajectory.duration, 50)
    for order in range(3):
        assert np.allclose(trajectory(times, order), sampled(trajectory, times, order))
    assert np.allclose(trajectory(99.0), trajectory.control_points[-1, -1])
    assert not trajectory(99.0, 1).any()


def test_cutting_and_joining_keep_the_motion():
    whole = joined([glide((0, 0), (1, 2), 1.5), glide((1, 2), (3, 3), 2.0)])
    times = np.linspace(0, 2.5, 20)
    assert np.allclose(between(whole, 0.7, 3.2)(times), whole(times + 0.7))
    plan = Plan.of({"long": whole, "short": glide((5, 5), (6, 6), 0.5)}, "test")
    assert np.allclose(plan.after(1.0).pieces.sample(times), plan.pieces.sample(times + 1.0))


@pytest.mark.parametrize("duration", [0.0, -1.0, 1e-300, np.nan, np.inf])
def test_a_piece_must_take_time(duration):
    with pytest.raises(InputError, match="must last"):
        glide((0, 0), (1, 1), duration)


def test_bezier_pieces_equal_the_b_spline():
    from scipy.interpolate import BSpline

    random = np.random.default_rng(1)
    breaks, coefficients = np.cumsum([0, *random.uniform(0.3, 1, 7)]), random.normal(size=(12, 4))
    points = [
        weights @ coefficients[k : k + 6] for k, weights in enumerate(bezier_weights(breaks, 5))
    ]
    times = np.linspace(0, breaks[-1], 60)
    assert np.allclose(
        Trajectory(np.diff(breaks), points)(times),
        BSpline(clamped_knots(breaks, 5), coefficients, 5)(times),
    )


@pytest.mark.parametrize("layout", ["scattered", "one place", "lattice", "sorted line"])
@pytest.mark.parametrize("count", [9, 1025, 20_000])
def test_tree_gives_the_nearest_point_of_a_cloud(layout, count):
    random = np.random.default_rng(count)
    cloud = {
        "scattered": random.normal(0, 2, (count, 3)),
        "one place": np.ones((count, 3)),
        "lattice": random.integers(-2, 3, (count, 3)).astype(float),
        "sorted line": np.linspace((-3, 0, 0), (3, 0, 0), count),
    }[layout]
    world, points = (
        World([ShapeSet("", shape_rows(cloud, ball=0.1))]),
        random.normal(0, 2, (200, 3)),
    )
    assert sorted(world.shapes[:, :3].tolist()) == sorted(cloud.tolist())
    distances = cKDTree(cloud).query(points)[0] - 0.1
    for reach in (0.5, np.inf):
        assert np.allclose(world.nearest(points, reach).distance, distances.clip(max=reach))
