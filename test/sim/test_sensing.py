"""Unknown worlds: the sensor, the map, and flights on what has been seen."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from fleets import drones
from oracle import assert_flown, distance_to, rover

from multi_robot_planner import Bounds, Box, Cylinder, Scenario, Sphere, simulate
from multi_robot_planner.control.tube_following import TubeFollower
from multi_robot_planner.fleet.station.scans import Scans
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.lidar import Lidar
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.sensed_map import SensedMap
from multi_robot_planner.sim.sensor import Sensor
from testbed import families
from testbed.rehearsal import Rehearsal

EYE, EVERYWHERE = np.array([[0.0, 0, 1]]), np.array([[-np.inf] * 3, [np.inf] * 3])


def looked(*obstacles, others=(), **lidar):
    """The points of one scan, and the map that they make."""
    robots = [rover(f"r{k}", at, at, radius=0.2) for k, at in enumerate([(0, 0, 1), *others])]
    problem = Problem(Scenario(robots=robots, obstacles=obstacles, sensing_range=6.0))
    points, sensed = Sensor(problem).scan(problem.start), SensedMap(problem, Lidar(6.0, **lidar))
    sensed.add(np.vstack([points, [[np.nan, 0, 0], [np.inf, 0, 0], [1e30, 0, 0]]]), problem.start)
    return points, sensed.known


def is_seen(known, *ball):
    return known.seen(np.array([ball]), EVERYWHERE) == 1


def random_obstacles(random):
    ring = random.uniform(1.6, 4.5, 9) * np.exp(2j * np.pi * random.random(9))
    places = np.column_stack([ring.real, ring.imag, random.uniform(0, 2, 9)])
    return [
        *(Sphere(at, random.uniform(0.2, 0.8)) for at in places[:3]),
        *(Box(at, random.uniform(0.1, 1.5, 3)) for at in places[3:6]),
        *(Cylinder(at[:2], random.uniform(0.15, 0.5)) for at in places[6:]),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_a_ray_returns_the_first_surface_in_range(seed):
    obstacles = random_obstacles(np.random.default_rng(seed))
    points = looked(*obstacles)[0]
    on_the_way = EYE + np.linspace(0, 1, 60)[:, None, None] * (points - EYE)
    distances = np.min([distance_to(each, on_the_way) for each in obstacles], axis=0)
    assert len(points) > 300
    assert np.abs(distances[-1]).max() < 1e-3 > -distances.min()
    assert np.linalg.norm(points - EYE, axis=1).max() < 6.001


def test_another_robot_returns_no_points_and_is_not_seen_through():
    wall = Box((3, 0), (0.2, 20))
    robots = [rover(f"r{x}", (x, 0, 1), (x, 0, 1), radius=0.2) for x in (0, 0.5)]
    problem = Problem(Scenario(robots=robots, obstacles=[wall], sensing_range=6.0))
    alone = Sensor(problem.only([0])).scan(EYE)
    both = Sensor(problem).scan(problem.start)
    assert np.allclose(both[:, 0], 2.9)
    hidden = np.linalg.norm(alone[:, 1:] - (0, 1), axis=1) < 1.0
    assert hidden.sum() > 100
    assert not set(map(tuple, alone[hidden])) & set(map(tuple, both))


def test_space_in_shadow_or_out_of_range_is_unknown():
    known = looked(Box((2, 0), (0.2, 2)))[1]
    assert is_seen(known, 1, 0, 1, 0.7)
    assert is_seen(known, -3, 0, 1, 2.5)
    assert is_seen(known, 3, 3.2, 1, 0.3)
    assert not is_seen(known, 4, 0, 1, 0.1)
    assert not is_seen(known, 4, 2.5, 1, 1.0)
    assert not is_seen(known, -5.5, 0, 1, 0.6)
    assert is_seen(looked(Box((2, 0), (0.2, 2)), others=[(4, 3, 1)])[1], 4, 0, 1, 1.0)


def test_space_outside_the_field_of_view_is_unknown_unless_it_is_very_near():
    known = looked(lowest=-0.5, highest=0.5, blind_range=0.8)[1]
    assert is_seen(known, 3, 0, 1, 1.0)
    assert is_seen(known, 0, 0, 1.3, 0.3)
    assert not is_seen(known, 0, 0, 3, 0.3)


@pytest.mark.parametrize("seed", range(8))
def test_what_counts_as_seen_is_free(seed):
    random = np.random.default_rng(seed)
    known = looked(*(obstacles := random_obstacles(random)))[1]
    balls = np.column_stack([EYE + random.uniform(-4, 4, (300, 3)), random.uniform(0.2, 1, 300)])
    seen = balls[[is_seen(known, *ball) for ball in balls]]
    assert len(seen) > 20
    assert min((distance_to(each, seen[:, :3]) - seen[:, 3]).min() for each in obstacles) > 0


def corridor(*more):
    """A wall with a door, and a closed cupboard beside the way."""
    cupboard = [Box((3, y), (2.2, 0.2)) for y in (1.6, 3.6)]
    cupboard += [Box((x, 2.6), (0.2, 2.2)) for x in (2, 4)]
    return drones(
        *(((0, y, 1), (12, y, 1)) for y in (-0.4, 0.4)),
        obstacles=[Box((6, 2), (0.2, 7)), Box((6, -4.5), (0.2, 3)), *cupboard, *more],
        bounds=Bounds((-1, -4, 0.5), (13, 4, 2)),
        sensing_range=6.0,
    )


@pytest.mark.parametrize("physics", ["kinematic", "mujoco"])
def test_nothing_unseen_changes_a_command(physics, monkeypatch):
    plain = simulate(corridor(), physics=physics)
    assert_flown(corridor(), plain)
    shut_in = simulate(corridor(Sphere((3, 2.6, 1), 0.5)), physics=physics)
    assert np.allclose(shut_in.poses, plain.poses, 0, 1e-9)
    behind, sightings, scan = Cylinder((7, 0.3), 0.6), [], Sensor.scan

    def watched(self, positions):
        points = scan(self, positions)
        sightings.append((distance_to(behind, points) < 0.01).any())
        return points

    monkeypatch.setattr(Sensor, "scan", watched)
    poses = simulate(corridor(behind), physics=physics).poses
    steps = 4 * sightings.index(True) + 1
    assert distance_to(behind, poses[steps // 2, :, :3]).min() < 6.0
    assert np.allclose(poses[:steps], plain.poses[:steps], 0, 1e-9)


def test_a_wall_is_flown_round_alike_as_one_box_and_as_tiles():
    scenario = replace(corridor(), obstacles=[Box((6, -1), (0.5, 8))], sensing_range=3.0)
    tiled = replace(scenario, obstacles=[Box((6, y + 0.5), (0.5, 1)) for y in range(-5, 3)])
    runs = [simulate(each) for each in (scenario, tiled)]
    assert_flown(tiled, runs[1])
    assert runs[0].times[-1] == pytest.approx(runs[1].times[-1], rel=0.1)


GRID = np.array([(x, y) for x in (0, 1, 2) for y in (-1, 0, 1)], float)
WORLDS = {
    "forest": example("forest"),
    "dead end": families.dead_end(),
    "towers": families.towers(0, 12, 40.0),
    "rooms": families.rooms(0),
    "a pillar among the goals": Scenario(
        robots=fleet(GRID, GRID + np.array([14, 0]), **families.ROVER),
        obstacles=[Cylinder((14.5, 0.5), 0.2)],
        sensing_range=3.0,
    ),
}


@pytest.mark.parametrize("name", WORLDS)
def test_unknown_worlds_are_crossed_in_free_spheres(name, monkeypatch):
    scenario, tubes, take = WORLDS[name], [], TubeFollower.take
    monkeypatch.setattr(
        TubeFollower,
        "take",
        lambda self, tube, *rest: tubes.append(tube) or take(self, tube, *rest),
    )
    assert_flown(scenario, simulate(scenario))
    assert tubes[0].committed < len(tubes[0].durations)
    for before, after in pairwise(tubes):
        spheres, kept = after.spheres[: after.committed], slice(before.committed)
        room = Problem(scenario).world.nearest(spheres[:, :3], 1e3).distance - spheres[:, 3]
        assert room.min() >= scenario.robots[0].radius
        if np.array_equal(before.box, after.box):
            assert np.array_equal(before.boundaries[:, kept], after.boundaries[:, kept])


def test_robots_that_fit_no_tube_go_by_certified_legs():
    ends = [((0, 0), (9, 1)), ((9, 0), (0, 1))]
    robots = [rover(f"r{k}", *pair, **families.UNICYCLE) for k, pair in enumerate(ends)]
    scenario = Scenario(robots=robots, obstacles=[Box((4.5, 0), (0.3, 4))], sensing_range=4.0)
    run = simulate(scenario)
    assert_flown(scenario, run)
    assert run.tube is None


def behind_a_wire():
    """With max_jerk there is no tube."""
    robot = rover("a", (0, 0, 1), (7, 0, 1), radius=0.2, margin=0.05, max_speed=0.8, max_jerk=9.0)
    return Scenario(robots=[robot], obstacles=[Cylinder((6, 0.05), 0.006)], sensing_range=9.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_leg_is_given_up_for_a_wire_that_the_first_rays_missed(seed):
    assert_flown(behind_a_wire(), simulate(behind_a_wire(), seed=seed))
    live = Rehearsal(behind_a_wire(), seed)
    carry_out(live, live.operator.start())


def test_a_sealed_goal_ends_in_a_safe_stop(caplog):
    scenario = replace(
        families.gaps(1, 0.1, 0.1), sensing_range=6.0, bounds=Bounds((-2, -3, 1), (24, 3, 3))
    )
    assert {violation.kind for violation in simulate(scenario).violations} == {"goal"}
    assert "The swarm stopped" in caplog.text


def on_pads():
    scenario = corridor()
    robots = [replace(each, start=(*each.start[:2], 0)) for each in scenario.robots]
    return replace(scenario, robots=robots, bounds=Bounds((-1, -4, 0), (13, 4, 2)))


def test_a_swarm_flies_from_pads_to_pads():
    robots = [replace(each, goal=(*each.goal[:2], 0), goal_yaw=2.0) for each in on_pads().robots]
    assert_flown(scenario := replace(on_pads(), robots=robots), simulate(scenario))


def carry_out(live, request):
    assert not live.outcome(request).error
    assert live.run(120, lambda: np.nanmax(live.misses()) < 0.1)
    live.run(1.0)
    assert live.least_gap > 0


def test_a_live_swarm_takes_off_flies_takes_new_goals_and_lands():
    live = Rehearsal(on_pads())
    carry_out(live, live.operator.takeoff())
    assert np.allclose(live.world.position[:, 2], 1.0, atol=0.1)
    carry_out(live, live.operator.start())
    assert np.allclose(live.world.position, live.problem.goal, atol=0.1)
    carry_out(live, live.ask({0: (4.5, -1, 1.5)}))
    assert np.allclose(live.world.position, [(4.5, -1, 1.5), live.problem.goal[1]], atol=0.1)
    carry_out(live, live.operator.land())
    assert live.world.position[:, 2].max() < 0.1
    assert not live.floor.contacts


@pytest.mark.parametrize("after", [1.0, 3.0, 6.0])
def test_a_swarm_in_its_tube_turns_back_for_new_goals(after):
    live = Rehearsal(corridor())
    assert live.outcome(live.operator.start()).flight.plan.tube is not None
    live.run(after)
    carry_out(live, live.ask({0: (0, -2, 1), 1: (0, -1, 1)}))


def test_without_clouds_nobody_goes_beyond_what_was_seen():
    live = Rehearsal(corridor())
    live.run(0.5)
    live.sensor = None
    assert not live.outcome(live.operator.start()).error
    live.run(30)
    to_sensors = np.linalg.norm(live.world.position[:, None] - live.problem.start, axis=2)
    assert (to_sensors.min(1) + live.problem.radius < 6.0).all()
    assert live.least_gap > 0
    live.operator.land()
    assert live.run(30, lambda: live.world.position[:, 2].max() < 0.1)


def test_a_planner_that_has_sensed_nothing_says_so():
    live = Rehearsal(corridor())
    live.sensor = None
    live.restart_planner()
    assert "nothing has been sensed" in live.outcome(live.operator.start()).error


def test_scans_are_merged_in_the_world_frame_without_bodies_or_floor():
    mounts = np.tile([0.0, 0, 0.1, 0, 0, np.pi / 2], (2, 1))
    scans = Scans(Problem(corridor()), mounts, 0.05)
    for time, x in ((10.0, 0.0), (10.1, 0.2)):
        scans.hear_pose(0, time, np.array([x, 0, 1, 0, 0, np.pi / 2]), time)
        scans.hear_pose(1, time, np.array([0.1, 2, 1, 0, 0, 0]), time)
    wall, body, floor, miss = (-3, 0, 0), (0, -1.9, -0.1), (1, 1, -1.09), (np.inf, 0, 0)
    scans.hear_scan(0, 10.05, np.array([wall, body, floor, miss]))
    assert (scans.merged(10.1), scans.missing(10.1)) == (None, {1: "none has come"})
    scans.hear_scan(1, 10.05, np.empty((0, 3)))
    time, points = scans.merged(10.1)
    assert time == pytest.approx(10.05)
    assert np.allclose(points, [(3.1, 0, 1.1)])
    assert list(scans.missing(10.1)) == [0, 1]
    scans.hear_pose(1, 20.0, np.zeros(6), 20.0)
    scans.hear_scan(1, 3.5, np.empty((0, 3)))
    assert list(scans.missing(20.0)) == [1]
    assert "16.5 s old" in scans.missing(20.0)[1]


def test_each_ray_of_a_sweep_is_placed_by_the_pose_of_its_own_time():
    scans = Scans(Problem(corridor()), np.zeros((2, 6)), 0.05)
    for time, yaw in ((10.0, 3.0), (10.2, -3.0)):
        scans.hear_pose(0, time, np.array([0, 0, 1, 0, 0, yaw]), time)
    scans.hear_scan(
        0, 10.0, np.array([[2.0, 0, 0], [np.nan] * 3, [2, 0, 0]]), np.array([0, 0.05, 0.1])
    )
    assert np.allclose(scans.merged(10.2)[1], [(2 * np.cos(3), 2 * np.sin(3), 1), (-2, 0, 1)])
