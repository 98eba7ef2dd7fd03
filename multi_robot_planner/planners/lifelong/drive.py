"""From the places that a robot is to visit to its quickest trajectory, with rounded corners."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...geometry.angles import shortest_turn
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array

_STRAIGHT = 1e-4  # rad
_NO_LENGTH, _NO_TIME = 1e-7, 1e-5  # m and s
_SIDEWAYS = 0.7  # of max_accel for the bend, and as much along it, where that bounds the norm
_SPIN_RAMP = 0.15  # s in which a turn on the spot reaches its rate
_S_GAP, _IN_AN_S = (
    0.15,
    0.7,
)  # s between opposite bends, within which they get this share of the rate
_ROUNDING = 1e-6  # m/s
# From a place, its velocity and its acceleration at both ends of a piece to its control points.
_HERMITE = np.array([[1, 0, 0], [1, 1 / 5, 0], [1, 2 / 5, 1 / 20]])


class Driver(NamedTuple):
    speed: float
    accel: float
    turn_rate: float  # inf for a robot that need not face where it goes


class Setting(NamedTuple):
    """A robot's motion on a straight. `heading` is that of the motion, and `yaw` its own."""

    place: complex
    heading: float
    yaw: float
    speed: float


class _Stretch(NamedTuple):
    """A straight, an arc, or with no length a turn on the spot."""

    start: complex
    heading: float
    length: float
    turn: float
    ends_visit: bool  # whether the robot is nearest to one of its places at the end


class Drive(NamedTuple):
    way: Trajectory
    marks: Array  # when it is at each of the places
    # For each piece: how many places lie before it, and whether it is straight.
    passed: Array
    is_straight: Array
    headings: Array


def drive(
    driver: Driver,
    start: Setting,
    places: Sequence[complex],
    cuts: Sequence[float],
    yaw: float | None,
    height: float,
) -> Drive | None:
    """It ends at rest, in any `yaw`. A corner begins as far from its place as `cuts` allow.

    None if the robot is too fast for the first corners.
    """
    stretches = _stretches(start, places, cuts, yaw if driver.turn_rate < math.inf else None)
    accels = [
        driver.accel * (_SIDEWAYS if it.turn and driver.turn_rate == math.inf else 1)
        for it in stretches
    ]
    tops = [_top_speed(driver, each) for each in stretches]
    bends = [
        k for k, each in enumerate(stretches) if each.turn or each.length > _S_GAP * driver.speed
    ]
    for first, second in pairwise(bends):
        if stretches[first].turn * stretches[second].turn < 0:
            gently = driver._replace(turn_rate=_IN_AN_S * driver.turn_rate)
            tops[first], tops[second] = (_top_speed(gently, stretches[k]) for k in (first, second))
    speeds = [driver.speed, *map(min, pairwise(tops)), 0.0]
    for k in reversed(range(len(stretches))):
        reach = math.sqrt(speeds[k + 1] ** 2 + 2 * accels[k] * stretches[k].length)
        speeds[k] = min(speeds[k], reach, tops[k])
    if start.speed > speeds[0] + _ROUNDING:
        return None
    speeds[0], rows, marks, now = start.speed, [], list[float](), 0.0
    for k, each in enumerate(stretches):
        speeds[k + 1] = min(speeds[k + 1], math.sqrt(speeds[k] ** 2 + 2 * accels[k] * each.length))
        if each.length:
            ramps = _ramps(each.length, (speeds[k], tops[k], speeds[k + 1]), accels[k])
        elif driver.turn_rate < math.inf:
            ramps = _ramps(abs(each.turn), (0, driver.turn_rate, 0), driver.turn_rate / _SPIN_RAMP)
        else:
            ramps = []
        rows += [(*each[:4], *ramp, len(marks)) for ramp in ramps]
        now += sum(ramp[-1] for ramp in ramps)
        marks += [now] * each.ends_visit
    return _as_drive(
        np.array(rows), marks, height, start.yaw if driver.turn_rate == math.inf else None
    )


def _stretches(
    start: Setting, places: Sequence[complex], cuts: Sequence[float], yaw: float | None
) -> list[_Stretch]:
    found, here, heading = list[_Stretch](), start.place, start.heading

    def add(length: float, turn: float, ends_visit: bool) -> None:
        nonlocal here, heading
        if length > _NO_LENGTH or abs(turn) > _STRAIGHT:
            found.append(_Stretch(here, heading, length, turn, ends_visit))
            here += _chord(length, turn) * complex(math.cos(heading), math.sin(heading))
        elif ends_visit and found:
            found[-1] = found[-1]._replace(ends_visit=True)
        heading += turn

    def turn_to(way: complex) -> float:
        return shortest_turn(math.atan2(way.imag, way.real) - heading)

    for k, place in enumerate(places):
        ahead, turn, cut = abs(place - here), 0.0, 0.0
        if ahead > _NO_LENGTH:
            add(0.0, turn_to(place - here), False)
        if k + 1 < len(places) and abs(turn := turn_to(places[k + 1] - place)) > _STRAIGHT:
            cut = min(cuts[k], ahead, abs(places[k + 1] - place) / 2)
        add(ahead - cut, 0.0, not cut)
        for is_first in (True, False) if cut else ():
            add(cut / math.tan(abs(turn) / 2) * abs(turn) / 2, turn / 2, is_first)
    if yaw is not None:
        add(0.0, shortest_turn(yaw - heading), False)
    return found


def _chord(length: float, turn: float) -> complex:
    return length * complex(math.sin(turn), 1 - math.cos(turn)) / turn if turn else length


def _top_speed(driver: Driver, stretch: _Stretch) -> float:
    if not stretch.turn:
        return driver.speed
    radius = stretch.length / abs(stretch.turn)
    if driver.turn_rate < math.inf:
        return min(driver.speed, driver.turn_rate * radius)
    return min(driver.speed, math.sqrt(_SIDEWAYS * driver.accel * radius))


def _ramps(
    length: float, speeds: tuple[float, float, float], accel: float
) -> list[tuple[float, float, float, float]]:
    """Rows of the way so far, the speed, its change in a second, and a duration."""
    first, top, last = speeds
    top = max(min(top, math.sqrt(accel * length + (first**2 + last**2) / 2)), first, last)
    up, down = (top**2 - first**2) / (2 * accel), (top**2 - last**2) / (2 * accel)
    rows = [
        (0.0, first, accel, (top - first) / accel),
        (up, top, 0.0, (length - up - down) / top),
        (length - down, top, -accel, (top - last) / accel),
    ]
    return [row for row in rows if row[-1] > _NO_TIME]


def _as_drive(rows: Array, marks: list[float], height: float, yaw: float | None) -> Drive:
    """Quintic pieces that have the exact motion at both ends. A fixed `yaw` is kept."""
    start, (heading, length, turn, since, speed, accel, takes, passed) = (
        rows[:, 0],
        rows[:, 1:].real.T,
    )
    drives = length > 0
    bend = np.where(drives, turn / np.where(drives, length, 1.0), np.sign(turn))
    points = np.full((len(rows), 6, 4), height)
    for end, (time, step) in enumerate(((0.0, takes), (takes, -takes))):
        way, rate = since + (speed + accel * time / 2) * time, speed + accel * time
        facing = np.exp(1j * (heading + bend * way))
        chord = way * np.sinc(bend * way / math.tau) * np.exp(1j * (heading + bend * way / 2))
        pull = (accel + 1j * bend * rate**2) * facing
        places = _HERMITE @ [
            start + drives * chord,
            drives * rate * facing * step,
            drives * pull * step**2,
        ]
        yaws = _HERMITE @ [heading + bend * way, bend * rate * step, bend * accel * step**2]
        own = points[:, :3] if not end else points[:, :2:-1]
        own[..., 0], own[..., 1], own[..., 3] = (
            places.real.T,
            places.imag.T,
            yaws.T if yaw is None else yaw,
        )
    return Drive(Trajectory(takes, points), np.array(marks), passed.astype(int), turn == 0, heading)
