"""Dense sampling that shares no geometry with the package, and small builders for tests."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import BPoly

from multi_robot_planner import Box, Cylinder, Plan, Robot, Scenario, Sphere, Trajectory, check
from testbed.families import DRONE, TURTLEBOT

ROOT = Path(__file__).resolve().parent.parent


def _body_rate(accel, jerk):
    thrust = np.add(accel, [0, 0, 9.81])
    return np.linalg.norm(np.cross(thrust, jerk), axis=1) / (thrust**2).sum(1)


# What each limit on thrust bounds.
THRUST = {
    "min_thrust": lambda accel, _: accel[:, 2] + 9.81,
    "max_thrust": lambda accel, _: np.linalg.norm(np.add(accel, [0, 0, 9.81]), axis=1),
    "max_tilt": lambda accel, _: np.arctan2(np.hypot(*accel.T[:2]), accel[:, 2] + 9.81),
    "max_body_rate": _body_rate,
}


def rover(name, start, goal, **changes):
    body = {"radius": 0.3, "max_speed": 1.0, "max_accel": 2.0, **changes}
    return Robot(name=name, start=start, goal=goal, **body)


def crazyflie(name, start, goal, **changes):
    return Robot(name=name, start=start, goal=goal, **DRONE | changes)


def turtlebot(name, start, goal, **changes):
    return Robot(name=name, start=start, goal=goal, **TURTLEBOT | changes)


def kinds(scenario, plan):
    return {violation.kind for violation in check(scenario, plan).violations}


def swap(**changes):
    return Scenario(robots=[rover("a", (0, 0), (4, 0)), rover("b", (4, 0), (0, 0))], **changes)


def with_settings(scenario, **settings):
    return replace(scenario, planner=replace(scenario.planner, **settings))


def together(scenario):
    return with_settings(scenario, arrive="together")


def plan_of(**trajectories):
    return Plan.of(trajectories, "test")


def glide(start, goal, duration=1.0):
    """A straight move from rest to rest, at 1.5 times its mean speed half way."""
    a, b = (np.pad(np.array(end, float), (0, 4 - len(end))) for end in (start, goal))
    return Trajectory([duration], [[a, a, b, b]])


def sampled(trajectory, times, order=0):
    if order >= trajectory.control_points.shape[1]:
        return np.zeros((len(times), 4))
    curve = BPoly(trajectory.control_points.swapaxes(0, 1), trajectory.knots)
    return curve(np.minimum(times, trajectory.duration), order)


def distance_to(obstacle, points, times=None):
    """From outside; zero or less inside. An obstacle that moves needs each point's time."""
    center = obstacle.center
    if center is None:
        when, *axes = np.transpose(obstacle.path)
        center = np.column_stack([np.interp(times, when, axis) for axis in axes])
    offset = points[..., : np.shape(center)[-1]] - center
    if isinstance(obstacle, Box):
        half = np.array(obstacle.size) / 2
        return np.linalg.norm(offset - np.clip(offset, -half, half), axis=-1)
    if isinstance(obstacle, Cylinder) and offset.shape[-1] == 3:
        out = np.linalg.norm(offset[..., :2], axis=-1) - obstacle.radius
        return np.hypot(out.clip(0), (np.abs(offset[..., 2]) - obstacle.height / 2).clip(0))
    assert isinstance(obstacle, Sphere | Cylinder)
    return np.linalg.norm(offset, axis=-1) - obstacle.radius


def least_gaps(scenario, tracks, margins=True, times=None):
    """Between robots, and to obstacles. `tracks` has shape (robots, times, 3)."""
    radii = [robot.radius + margins * robot.margin for robot in scenario.robots]
    between = around = np.inf
    for i, robot in enumerate(scenario.robots):
        for j, other in enumerate(scenario.robots[:i]):
            offset = (tracks[i] - tracks[j]) / [1, 1, max(robot.downwash, other.downwash)]
            between = min(between, np.linalg.norm(offset, axis=1).min() - radii[i] - radii[j])
        for obstacle in scenario.obstacles:
            around = min(around, distance_to(obstacle, tracks[i], times).min() - radii[i])
    return between, around


def times_of(scenario, plan, count=1500):
    """Until the plan is over, and then until the last obstacle has stopped."""
    ends = [each.path[-1][0] for each in scenario.obstacles if each.path]
    later = np.linspace(plan.duration, max([plan.duration, *ends]), count if ends else 0)
    return np.append(np.linspace(0, plan.duration, count), later)


def tracks_of(plan, count=1500, times=None):
    times = np.linspace(0, plan.duration, count) if times is None else times
    return np.array([sampled(each, times)[:, :3] for each in plan.values()])


def assert_sound(scenario, plan, margins=True):
    times = times_of(scenario, plan)
    tracks = tracks_of(plan, times=times)
    between, around = least_gaps(scenario, tracks, margins, times)
    assert around > -1e-6
    assert between > -1e-6 or plan.separation == "by_controller"
    assert_formations_stand(scenario, plan)
    if scenario.duration is not None:
        assert abs(plan.duration - scenario.duration) < 1e-6
    if (bounds := scenario.bounds) is not None:
        inside = tracks[..., : len(bounds.min)]
        assert (inside > np.array(bounds.min) - 1e-6).all()
        assert (inside < np.array(bounds.max) + 1e-6).all()
    for robot, track in zip(scenario.robots, tracks, strict=True):
        assert np.allclose(track[0, : len(robot.start)], robot.start, rtol=0, atol=1e-4)
        assert robot.goal is None or np.allclose(
            track[-1, : len(robot.goal)], robot.goal, rtol=0, atol=1e-4
        )
        assert_within_limits(robot, plan[robot.name])
        passing_times(robot, plan[robot.name])
        if robot.corridor:
            assert deviations_of(robot, plan[robot.name])[1].max() < robot.corridor + 1e-6
        if robot.model == "quadrotor" and len(robot.start) == 3:
            assert_lifts_off(scenario, robot, track)


def deviations_of(robot, trajectory, count=4000):
    """Times, and the distance at each from its reference, or else from its straight lines."""
    times = np.linspace(0, trajectory.duration, count)
    if robot.follow is not None:
        when, *axes = robot.follow.rows.T
        times = np.union1d(np.linspace(0, max(times[-1], when[-1]), count), when)
        wanted = np.column_stack([np.interp(times, when, axis) for axis in axes])
        return times, np.linalg.norm(sampled(trajectory, times)[:, : len(axes)] - wanted, axis=1)
    corners = np.array([robot.start, *(each.at for each in robot.via), robot.goal])
    offsets = sampled(trajectory, times)[:, None, : corners.shape[1]] - corners[:-1]
    ways = np.diff(corners, axis=0)
    shares = ((offsets * ways).sum(2) / (ways**2).sum(1)).clip(0, 1)
    return times, np.linalg.norm(offsets - shares[..., None] * ways, axis=2).min(1)


def passing_times(robot, trajectory):
    """When it meets its waypoints, which it must do in order, on time and for long enough."""
    times, step = np.linspace(0, trajectory.duration, 40_001 if robot.via else 2, retstep=True)
    return visits(
        robot, times, sampled(trajectory, times)[:, :3], 1e-3 + step * (robot.max_speed or 5) / 2
    )


def visits(robot, times, track, slack, on_time=True):
    found, free, step = [], 0.0, np.diff(times).max()
    for k, each in enumerate(robot.via):
        near = np.linalg.norm(track[:, : len(each.at)] - each.at, axis=1) <= each.within + slack
        away = np.append(times[~near], np.inf)
        fits = near & (away[away.searchsorted(times)] > times + each.hold - step) & (times >= free)
        if each.time is not None and on_time:
            fits &= np.abs(times - each.time) <= step
        assert fits.any(), f"{robot.name} misses waypoint {k}"
        found.append(times[fits][0])
        free = found[-1] + each.hold - 2 * step
    return found


def assert_formations_stand(scenario, plan):
    assert len(plan.formations) == len(scenario.formations)
    free = 0.0
    for formation, (begin, end) in zip(scenario.formations, plan.formations, strict=True):
        assert abs(begin - free - (formation.duration or max(begin - free, 0))) < 1e-5
        assert end - begin > formation.hold - 1e-9
        points, free = np.array(formation.points), end
        for places in tracks_of(plan, times=np.linspace(begin, end, 7)).swapaxes(0, 1):
            apart = np.linalg.norm(places[:, None, : points.shape[1]] - points, axis=2).min(0)
            assert (apart < 1e-3).sum() == min(len(points), len(places))


def assert_lifts_off(scenario, robot, track):
    floor = 0.0 if scenario.floor == "auto" else scenario.floor
    if floor is not None and min(track[0, 2], track[-1, 2]) >= floor:
        assert track[:, 2].min() > floor - 1e-6
        low = track[track[:, 2] < floor + robot.lift_height - 1e-6, None, :2]
        pads = [*track[[0, -1], :2], *(each.at[:2] for each in robot.via)]
        assert (np.linalg.norm(low - pads, axis=2).min(1) < 0.010001).all()


def assert_within_limits(robot, trajectory):
    times = np.linspace(0, trajectory.duration, 2000)
    pose, rate, accel, jerk = (sampled(trajectory, times, order) for order in range(4))
    speed, push = np.linalg.norm(rate[:, :3], axis=1), np.linalg.norm(accel[:, :3], axis=1)
    if robot.model == "unicycle":
        along = (rate[:, 0] + 1j * rate[:, 1]) * np.exp(-1j * pose[:, 3])
        assert np.abs(along.imag).max() < 0.01 * (robot.max_speed or speed.max()) + 1e-9
        assert along.real.min() > robot.min_speed - 0.01 * (robot.max_speed or speed.max()) - 1e-9
        push = np.abs(((accel[:, 0] + 1j * accel[:, 1]) * np.exp(-1j * pose[:, 3])).real)
    for limit, values in (
        (robot.max_speed, speed),
        (robot.max_accel, push),
        (robot.max_turn_rate, np.abs(rate[:, 3])),
        (robot.max_climb, rate[:, 2]),
        (robot.max_descent, -rate[:, 2]),
        (robot.max_jerk, np.linalg.norm(jerk[:, :3], axis=1)),
    ):
        assert limit is None or values.max() < 1.002 * limit
    for key, quantity in THRUST.items():
        if (limit := getattr(robot, key)) is not None:
            excess = quantity(accel[:, :3], jerk[:, :3]) - limit
            assert (-excess if key == "min_thrust" else excess).max() < 1e-4
    if robot.max_jerk is not None:  # samples of the jerk would miss a jump
        changes = np.diff([robot.start_acceleration, *accel[:, :3], (0, 0, 0)], axis=0)
        assert np.linalg.norm(changes, axis=1).max() < 1.002 * robot.max_jerk * times[1] + 2e-3
    for wanted, yaw in ((robot.start_yaw, pose[0, 3]), (robot.goal_yaw, pose[-1, 3])):
        assert wanted is None or np.cos(yaw - wanted) > 0.9999


def assert_flown(scenario, run):
    tracks = run.poses[..., :3].swapaxes(0, 1)
    assert min(least_gaps(scenario, tracks, False, run.times)) >= 0
    assert np.linalg.norm(tracks[:, -1] - run.problem.goal, axis=1).max() < 0.1
    assert run.violations == ()
