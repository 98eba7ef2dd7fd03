"""What one robot's paths have in common, whoever else is about."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....certify.deviation import is_near_lines
from ....geometry.angles import shortest_turn
from ....model.limits import Z
from ....model.problem import Problem
from ....model.world import World
from ....runtime.arrays import Array
from ...motion.lift import cruising_space, on_pads, stays_over_pad
from ...motion.turning import spin_rates, turn_time
from ...motion.yaw import EASED_PEAK
from ..sight import Sight
from .mobility import Mobility
from .path import BEGIN, CORNER_CUT, LENGTH, TANGENT, lay_out, places_along

_NO_TURN = 0.004  # rad; the certificate allows more than this at a start, a goal or a waypoint
_LEAST_TURN = 1e-6  # rad; between two legs the heading must not jump
_PAD_CUT = 0.75  # radii by which the corner above a pad is rounded
_GETTING_AWAY = 3.0  # radii of travel
_CHECKS = 3  # of a corridor, in a stride
_BLENDED = 1.5  # ticks ahead, whose places still count in a spline's


class Setting(NamedTuple):
    box: Array  # the low and high corner of where it may cruise
    pads: Array  # whether its start, and its goal, are below that
    is_vertical: bool  # whether it only goes up or down over a pad
    spin_rate: float  # rad/s


def settings_of(problem: Problem) -> list[Setting]:
    boxes, vertical = cruising_space(problem).reshape(-1, 2, 3), stays_over_pad(problem)
    columns = (
        boxes,
        (on_pads(problem) & ~vertical).T,
        vertical.tolist(),
        spin_rates(problem).tolist(),
    )
    return [Setting(*row) for row in zip(*columns, strict=True)]


class Layout(NamedTuple):
    """A path, and how it is flown by a robot that is alone."""

    path: Array
    cells: int
    cell: float  # m
    turns: tuple[float, float]  # rad on to the path and off it; a drone turns on the way
    heading: float  # at the end
    pauses: tuple[int, int]  # ticks before it leaves, and after it reaches the last cell
    lag: int  # ticks of the second pause that pass before it has arrived
    arrival: int  # at the earliest, without slowing for bends


class Way:
    """A polyline runs between `tops`, which are the robot's ends or the places above its pads."""

    yaws = 0.0, math.nan  # at its ends; NaN if any will do
    is_first = is_reversed = False  # whether nothing goes before, and whether it drives backwards
    arrives_turned = False  # whether it has arrived only when its last turn is over
    corridor, corners = math.inf, np.empty((0, 3))  # how near it stays to the lines through them

    def __init__(
        self,
        world: World,
        ends: Array,
        radius: float,
        mobility: Mobility,
        setting: Setting,
        tick: float,
    ) -> None:
        self.mobility, self.setting, self.tick = mobility, setting, tick
        self.radius, self.world, self.ends = radius, world, ends
        clearance = self.radius + mobility.bulge
        self.sight = Sight(self.world.shapes, self.world.tree, clearance, self.ends)
        self.roomy = self.sight._replace(clearance=clearance + CORNER_CUT * mobility.accel)
        self._end_cuts = np.where(setting.pads, _PAD_CUT * self.radius, np.inf)
        self._pads = [self.ends[k : k + int(setting.pads[k])] for k in (0, 1)]
        self.tops, lift = self.ends.copy(), setting.box[0, Z]
        for k in np.flatnonzero(setting.pads).tolist():
            self.tops[k, Z] = lift + self._climb_beyond(lift - self.ends[k, Z]) + self._end_cuts[k]

    def _climb_beyond(self, height: float) -> float:
        """A place is blended with those a little later, which must still be over the pad."""
        mobility = self.mobility
        ticks = _BLENDED + mobility.window / 2
        speed = math.sqrt(2 * mobility.accel * height) + mobility.accel * ticks / 2
        return min(speed, mobility.stride, max(mobility.climb, mobility.descent)) * ticks

    def getting_away(self) -> int:
        """The ticks that it needs to leave its start."""
        mobility = self.mobility
        travel = _GETTING_AWAY * self.radius / mobility.stride
        return int(travel + mobility.levels / mobility.change / 2) + mobility.window

    def lay_out(self, vertices: Array, cuts: Array | None = None) -> Layout | None:
        """`cuts` are for corners that must be cut by so much, and NaN for the others."""
        mobility, first = self.mobility, len(self._pads[0])
        vertices = np.concatenate([self._pads[0], vertices, self._pads[1]])
        ranges = np.full((len(vertices), 2), (0.0, np.inf))
        ranges[1, 1] = self._end_cuts[0]
        ranges[-2, 1] = min(ranges[-2, 1], self._end_cuts[1])
        if cuts is not None:
            ranges[first + np.flatnonzero(cuts >= 0)] = cuts[cuts >= 0, None]
        if not len(path := lay_out(self.sight, vertices, mobility, ranges)):
            return None
        length = path.item(-1, BEGIN) + path.item(-1, LENGTH)
        if self.corridor < math.inf:
            ways = np.linspace(0.0, length, math.ceil(length / mobility.stride * _CHECKS) + 2)
            if not is_near_lines(places_along(path, ways), self.corners, self.corridor):
                return None
        cells = math.ceil(length * mobility.levels / mobility.stride)
        cell = length / cells if cells else mobility.stride / mobility.levels
        turns, heading = self._turns(path if cells and mobility.turn else None)
        flight, before = _least_ticks(cells, mobility), mobility.window // 2
        after, rate = before, self.setting.spin_rate
        if mobility.turn:
            before, after = (
                before + (math.ceil(turn_time(a, rate) / self.tick) if a else 0) for a in turns
            )
        else:
            after += max(math.ceil(EASED_PEAK * abs(turns[1]) / (rate * self.tick)) - flight, 0)
        lag = after if self.arrives_turned else mobility.window // 2
        return Layout(
            path, cells, cell, turns, heading, (before, after), lag, before + flight + lag
        )

    def _turns(self, path: Array | None) -> tuple[tuple[float, float], float]:
        first = last = self.yaws[0]
        if path is not None:
            tangents = path[[0, -1], TANGENT : TANGENT + 2] * (-1 if self.is_reversed else 1)
            first, last = (math.atan2(y, x) for x, y in tangents.tolist())
        before, after = shortest_turn(first - self.yaws[0]), shortest_turn(self.yaws[1] - last)
        before = before if abs(before) > (_NO_TURN if self.is_first else _LEAST_TURN) else 0.0
        after = after if abs(after) > _NO_TURN else 0.0
        return (before, after), last + after


def _least_ticks(cells: int, mobility: Mobility) -> int:
    ramp = range(mobility.change, mobility.levels, mobility.change)
    if 2 * sum(ramp) > cells:
        return max(math.ceil(2 * math.sqrt(cells / mobility.change) - 1), 0)
    return 2 * len(ramp) + math.ceil((cells - 2 * sum(ramp)) / mobility.levels)
