"""Other polylines for a robot to try. Where there is none, the result has no rows."""

from __future__ import annotations

import math

import numpy as np

from ....model.limits import Z
from ....runtime.arrays import Array
from ..roadmap.intervals import Times
from ..tracks import EXTENTS, FOREVER, RADIUS, Body
from .detours import Plane, find_detour, make_plane
from .polyline import cut_out, length_of
from .variation import DRAWS, varied
from .way import Way
from .workspace import WORK_PER_CALL, Workspace

_WIDEST_BERTH = 0.8  # strides that a detour keeps to spare
_PACES, _BERTHS = (0.8, 1.0), (0.2, 0.6)  # strides a tick, and to spare, on the roadmap
_LEISURE = 1.15  # times the time for its shortest way, that it leaves itself
_ROLLS = (0.0, 0.0, 0.7, -0.7, math.pi / 2)  # rad by which its plane is tilted
_NEARBY, _NEARBY_SLACK = (8.0, 24.0), 2.0  # radii on each side of a hold-up, and times their time
_SIDESTEPS, _LOCAL_DETOURS = 0.7, 0.6  # of the changes where a robot is held up, and of those
_PASSING = 1.12  # times both radii, about what the tracks need
_WORK_PER_PLANE_WORD = 10_000
_NONE = np.empty((0, 3))

Window = tuple[float, float, float]  # ticks: the departure, and the earliest and latest arrival


class Proposer:
    def __init__(self, shared: Workspace, way: Way) -> None:
        self._shared, self._way = shared, way
        self._is_flat = way.setting.box[1, Z] - way.setting.box[0, Z] < way.radius
        self._has_obstacles = bool(len(way.world.shapes) or len(shared.tracks.shapes))
        # A plane is quicker to search, but misses narrow aisles and leaves no room to turn.
        self._keeps_to_aisles = self._is_flat and self._has_obstacles and way.mobility.turn
        self._planes: dict[float, Plane | None] = {}

    def alone(self, body: Body, shortest: Array, in_plane: bool) -> Array:
        """Round the obstacles: on the roadmap, or in a plane through the ends of a known way."""
        if not in_plane:
            self._shared.work += 10 * WORK_PER_CALL
            return self._shared.roadmaps.alone(body.robot, self._way.tops)
        window = 0, 0, self._shared.deadlines[0]
        return self._search(body, self._whole_plane(shortest, 0.0), shortest, window, -1.0)[0]

    def whole(
        self, body: Body, shortest: Array, window: Window, is_needed: bool
    ) -> tuple[Array, int]:
        """Round the others, with the tick of its arrival. It tries harder if `is_needed`."""
        shared, way = self._shared, self._way
        if not self._keeps_to_aisles:
            plane = self._whole_plane(shortest, self._roll())
            found, arrival = self._search(body, plane, shortest, window, self._berth())
            if len(found) or not (self._has_obstacles and is_needed):
                return found, arrival
        stride, (departure, earliest, latest) = way.mobility.stride, map(round, window)
        pace = stride * shared.random.uniform(*_PACES), stride * shared.random.uniform(*_BERTHS)
        # A robot that is early would be chased about near its goal, so it waits where it is.
        spare = earliest - departure - _LEISURE * length_of(shortest) / pace[0]
        for leaves in dict.fromkeys((departure + max(int(spare), 0), departure)):
            times = Times(
                departure,
                leaves,
                FOREVER if body.is_tight_at_goal else earliest,
                min(latest, FOREVER),
            )
            found, arrival, work = shared.roadmaps.among(
                shared.tracks, body.robot, way, pace, times
            )
            shared.work += 4 * WORK_PER_CALL + work
            if len(found):
                break
        return found, arrival

    def changed(
        self, body: Body, vertices: Array, cell: float, hold_up: Array, is_stuck: bool
    ) -> Array:
        """With a short cut, or a way round who holds it up, if `hold_up` has a row."""
        shared, way, tracks = self._shared, self._way, self._shared.tracks
        kind, where, size = shared.random.random(3).tolist()
        if len(hold_up) and (kind < _SIDESTEPS or is_stuck):
            tick, cells, who = hold_up[0].tolist()
            along = cells * cell - (way.tops[0, Z] - way.ends[0, Z])
            if size < _LOCAL_DETOURS and not (self._keeps_to_aisles or any(self._planes.values())):
                return self._nearby(body, vertices, along, tick)
            other, theirs = tracks.places[who, min(tick, tracks.spans[who, 0])], tracks.bodies[who]
            aim = (
                along,
                _PASSING * (way.radius + theirs[RADIUS] + math.hypot(*theirs[EXTENTS:][:2])),
            )
        else:
            other, length = np.empty(0), length_of(vertices)
            aim = where * length, way.radius * (length / way.radius / 3 + 1) ** size**2
        shared.work += WORK_PER_CALL
        return varied(way.sight, vertices, way.setting.box, aim, other, shared.random.random(DRAWS))

    def _nearby(self, body: Body, vertices: Array, along: float, tick: int) -> Array:
        """For a way that is too long for one plane: round the others on a part of it."""
        way, stride = self._way, self._way.mobility.stride
        behind, ahead = (way.radius * self._shared.random.uniform(*_NEARBY, 2)).tolist()
        before, part, after = cut_out(vertices, along - behind, along + ahead)
        departure = max(tick - min(behind, along) / stride, 0.0)
        window = departure, 0, departure + _NEARBY_SLACK * (behind + ahead) / stride
        found, _ = self._search(body, self._plane(part, self._roll()), part, window, self._berth())
        return np.concatenate([before, found, after]) if len(found) else _NONE

    def _roll(self) -> float:
        choice = self._shared.random.integers(len(_ROLLS))
        return 0.0 if self._is_flat else _ROLLS[choice]

    def _berth(self) -> float:
        return self._shared.random.random() * _WIDEST_BERTH * self._way.mobility.stride

    def _whole_plane(self, vertices: Array, roll: float) -> Plane | None:
        if roll not in self._planes:
            self._planes[roll] = self._plane(vertices, roll)
        return self._planes[roll]

    def _plane(self, vertices: Array, roll: float) -> Plane | None:
        way = self._way
        plane = make_plane(
            way.world, way.roomy, vertices, way.setting.box, way.mobility.stride, roll
        )
        self._shared.work += WORK_PER_CALL + _WORK_PER_PLANE_WORD * (
            plane.free.size if plane else 0
        )
        return plane

    def _search(
        self, body: Body, plane: Plane | None, instead_of: Array, window: Window, berth: float
    ) -> tuple[Array, int]:
        if plane is None:
            return _NONE, 0
        shared, way = self._shared, self._way
        departure, earliest, latest = (round(time / plane.ticks) for time in window)
        found, arrival, work = find_detour(
            shared.tracks, body, plane, way.sight, (departure, earliest, latest), berth, shared.sets
        )
        shared.work += WORK_PER_CALL + work
        if len(found) < 2:
            return _NONE, 0
        found = found.clip(*way.setting.box)
        found[0], found[-1] = instead_of[0], instead_of[-1]
        return found, arrival * plane.ticks
