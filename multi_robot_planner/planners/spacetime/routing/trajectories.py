"""From a route, which says where a robot is at each tick, to its Bézier pieces.

Those places are the coefficients of a B-spline, which keeps within every limit that their
differences do. A unicycle's B-spline is only its distance along the exact path.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....model.limits import YAW
from ....model.trajectory import Trajectory, joined, standing
from ....runtime.arrays import Array
from ...motion.spline import moving_average, uniform_cubic
from ...motion.turning import trapezoid, turn_time
from ...motion.yaw import turned
from ..tracks import Track
from .mobility import AVERAGED_SAMPLES
from .path import BEGIN, CURVATURE, LENGTH, TANGENT, leftward, places_along
from .way import Layout, Way

_SAME = 1e-6  # cells; spans of a drive whose accelerations are this alike make one piece
_ROUNDING = 1e-14  # of the coordinates: the same for the highest differences of a flight
_SLIVER = 0.005  # ticks; an arc that ends so near a knot is taken to end there


class Route(NamedTuple):
    """From rest to rest."""

    layout: Layout
    cells: Array  # at each tick
    track: Track


def trajectory_of(route: Route, way: Way) -> Trajectory:
    (before, after), rate = route.layout.turns, way.setting.spin_rate
    if not way.mobility.turn:
        flight = _gliding(route, way.mobility.window, way.tick)
        return turned(flight, way.yaws[0], after, 1.0) if after or way.yaws[0] else flight
    pose, parts, window = np.append(way.ends[0], way.yaws[0]), [], way.mobility.window
    if before:
        parts.append(_turn(pose, before, (route.layout.pauses[0] - window // 2) * way.tick, rate))
    if route.layout.cells:
        astern = np.pi * way.is_reversed
        drive = _driving(route, way.yaws[0] + before + astern, way.tick)
        parts.append(_averaged(drive, way) if window else drive)
        parts[-1].control_points[..., YAW] -= astern
        pose = parts[-1].control_points[-1, -1]
    if after:
        parts.append(_turn(pose, after, float(turn_time(after, rate)), rate))
    return joined(parts or [standing(pose, way.tick)])


def _gliding(route: Route, window: int, tick: float) -> Trajectory:
    places, degree = route.track.places, 3 if window else 2
    rows = np.arange(-1 - window // 2, len(places) + 1 + window // 2).clip(0, len(places) - 1)
    coefficients = places[rows]
    if window:
        coefficients = moving_average(coefficients, window)
        spans = uniform_cubic(coefficients)
    else:
        knots = (coefficients[1:] + coefficients[:-1]) / 2
        spans = np.stack([knots[:-1], coefficients[1:-1], knots[1:]], axis=1)
    changes = np.abs(np.diff(coefficients, degree + 1, axis=0)).max(1, initial=0.0)
    firsts = np.flatnonzero(np.append(True, changes > _ROUNDING * np.abs(places).max()))
    counts = np.diff(firsts, append=len(spans))
    first = spans[firsts]
    last = spans[firsts + counts - 1]
    points = np.zeros((len(firsts), degree + 1, 4))
    points[:, 0, :YAW], points[:, -1, :YAW] = first[:, 0], last[:, -1]
    points[:, 1, :YAW] = first[:, 0] + counts[:, None] * (first[:, 1] - first[:, 0])
    points[:, -2, :YAW] = last[:, -1] + counts[:, None] * (last[:, -2] - last[:, -1])
    return Trajectory(counts * tick, points)


def _turn(pose: Array, angle: float, duration: float, rate: float) -> Trajectory:
    durations, progress = trapezoid(duration, abs(angle) / rate)
    points = np.tile(pose, (*progress.shape, 1))
    points[..., YAW] += angle * progress
    return Trajectory(durations, points)


def _driving(route: Route, heading: float, tick: float) -> Trajectory:
    """Quintics that match the pose and two derivatives at their ends, from about a heading."""
    path = route.layout.path
    ways = route.layout.cell * np.pad(route.cells[route.layout.pauses[0] :], 1, mode="edge")
    knots, speeds = (ways[1:] + ways[:-1]) / 2, np.diff(ways)
    accels = np.diff(speeds)
    curvatures = np.sign(leftward(path.T)) * path[:, CURVATURE]
    first = np.arctan2(path[0, TANGENT + 1], path[0, TANGENT])
    first += 2 * np.pi * np.round((heading - first) / (2 * np.pi))
    headings = first + np.append(0.0, np.cumsum(curvatures * path[:, LENGTH])[:-1])

    def along(times: Array) -> tuple[Array, Array, Array, Array]:
        span = np.minimum(times.astype(int), len(accels) - 1)
        part = times - span
        way = knots[span] + part * (speeds[span] + part * accels[span] / 2)
        element = (path[:, BEGIN].searchsorted(way, side="right") - 1).clip(0)
        return way, speeds[span] + part * accels[span], accels[span], element

    times = _breaks(path, knots, speeds, _SAME * route.layout.cell)
    (way, speed, _, element), spans = along(times), np.diff(times)
    _, _, accel, middle = along(times[:-1] + spans / 2)
    yaw = headings[element] + curvatures[element] * (way - path[element, BEGIN])
    poses = np.column_stack([places_along(path, np.maximum.accumulate(way)), yaw])
    poses[-1, :YAW] = route.track.places[-1]
    points = np.empty((len(spans), 6, 4))
    cos = np.cos(yaw)
    sin = np.sin(yaw)
    bend = curvatures[middle]
    for rows, sign, columns in ((slice(-1), 1, (0, 1, 2)), (slice(1, None), -1, (5, 4, 3))):
        forward = np.column_stack([cos[rows], sin[rows], 0 * bend, bend])
        inward = np.column_stack([-sin[rows], cos[rows], 0 * bend, 0 * bend])
        rate = forward * (sign * speed[rows] * spans / 5)[:, None]
        second = accel[:, None] * forward + (bend * speed[rows] ** 2)[:, None] * inward
        points[:, columns[0]], points[:, columns[1]] = poses[rows], poses[rows] + rate
        points[:, columns[2]] = poses[rows] + 2 * rate + second * (spans**2 / 20)[:, None]
    return Trajectory(spans * tick, points)


def _averaged(drive: Trajectory, way: Way) -> Trajectory:
    """With its jerk limited. It takes a window longer.

    Headings count by the way driven, so that their average is the direction of travel.
    """
    takes, count = drive.duration + way.mobility.window * way.tick, AVERAGED_SAMPLES
    spans = math.ceil(takes * count / (way.mobility.average * way.tick))
    steps = np.arange(spans + count + 2) - (spans + count + 1) / 2
    poses = drive(drive.duration / 2 + takes / spans * steps)
    means = moving_average(poses[:, :YAW], count)
    ways = np.linalg.norm(np.gradient(poses[:, :YAW], axis=0), axis=1) + _ROUNDING
    yaws = moving_average(ways * poses[:, YAW], count) / moving_average(ways, count)
    points = uniform_cubic(np.column_stack([means, yaws]))
    return Trajectory(np.full(spans, takes / spans), points)


def _breaks(path: Array, knots: Array, speeds: Array, rounding: float) -> Array:
    """In ticks: where the acceleration or the curvature changes, and each knot on an arc."""
    accels = np.diff(speeds)
    span = (knots.searchsorted(path[1:, BEGIN], side="right") - 1).clip(0, len(accels) - 1)
    ahead = path[1:, BEGIN] - knots[span]
    reached = np.sqrt((speeds[span] ** 2 + 2 * accels[span] * ahead).clip(0))
    joints = span + 2 * ahead / (speeds[span] + reached + 1e-300)
    joints = np.where(np.abs(joints - np.round(joints)) < _SLIVER, np.round(joints), joints)
    on_arc = path[path[:, BEGIN].searchsorted(knots[1:-1], side="right") - 1, CURVATURE] > 0
    kept = np.flatnonzero(on_arc | (np.abs(np.diff(accels)) > rounding)) + 1
    times = np.unique(np.concatenate([[0, len(accels)], kept, joints]))
    return np.asarray(times[np.append(True, np.diff(times) > _SLIVER / 2)])
