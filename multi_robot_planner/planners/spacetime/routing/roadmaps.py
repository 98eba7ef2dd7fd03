"""Polylines from the roadmap: round the obstacles alone, and round everything in time."""

from __future__ import annotations

import numpy as np

from ....model.problem import Problem
from ....runtime.arrays import Array
from ...core.budget import Budget
from ..roadmap.index import ReservationTable, TrackIndex
from ..roadmap.intervals import Times
from ..roadmap.lattice import START
from ..roadmap.roadmap import Roadmap
from ..roadmap.search import LEVELS
from ..roadmap.straighten import corner_ticks, with_room_to_turn
from ..sight import are_clear
from ..tracks import FOREVER, LAST, RADIUS, UNTIL, Tracks
from .path import turning_radius
from .polyline import simplified
from .way import Way

NO_WAY = np.empty((0, 3))
_KEPT = 0.3  # of the room between two robots that stand side by side, as one of them leaves
_HEMMED_IN, _EXIT = 1.3, 1.5  # times the distance to keep, and the radii to go straight out
_AROUND = np.array([(np.cos(a), np.sin(a), 0.0) for a in np.linspace(0, 2 * np.pi, 16, False)])
_WORK_PER_STATE = 1200
_AS_SHORT = 1.08  # times a length; a lattice's own zigzags add that much
_MOST_NODES = 200_000  # times the robots, beyond which no finer lattice is tried for a short cut


class Roadmaps:
    """A robot's is the coarsest that shuts no short cut. They outlive any one schedule."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._levels: dict[int, tuple[Roadmap, ReservationTable]] = {}
        self._indices: dict[int, tuple[Tracks, TrackIndex]] = {}
        self._level_of: dict[tuple[int, bytes], int | None] = {}

    def _level(self, robot: int, ends: Array) -> int | None:
        if (key := (robot, ends.tobytes())) not in self._level_of:
            lengths, straight = dict[int, float](), np.linalg.norm(ends[1] - ends[0])
            for level in range(len(LEVELS)):
                if (field := self._at(level).field(robot, *ends)) is not None:
                    lengths[level] = abs(float(field[START - 1]))
                    if lengths[level] <= _AS_SHORT * straight:
                        break
                    if len(field) * len(self._problem) > _MOST_NODES:
                        break
            enough = _AS_SHORT * min(lengths.values(), default=0.0)
            self._level_of[key] = next((k for k in lengths if lengths[k] <= enough), None)
        return self._level_of[key]

    def _at(self, level: int) -> Roadmap:
        if level not in self._levels:
            roadmap = Roadmap(self._problem, self._budget, *LEVELS[level])
            nobody = ReservationTable(self._problem, roadmap.region, roadmap.longest_edge)
            self._levels[level] = roadmap, nobody
        return self._levels[level][0]

    def alone(self, robot: int, ends: Array) -> Array:
        """Places along the shortest way."""
        if (level := self._level(robot, ends)) is None:
            return NO_WAY
        roadmap, nobody = self._levels[level]
        stride = float(roadmap.spacing[robot]) / 4
        path = roadmap.route(robot, nobody.index, (stride,) * 3, (ends[0], ends[1]))
        return NO_WAY if path is None else path

    def among(
        self, tracks: Tracks, robot: int, way: Way, pace: tuple[float, float], times: Times
    ) -> tuple[Array, int, int]:
        """Vertices, their arrival, and the work. `pace` is the mean stride, and the berth."""
        if (level := self._level(robot, way.tops)) is None:
            return NO_WAY, 0, 0
        roadmap, (stride, berth) = self._at(level), pace
        if self._indices.get(level, (None,))[0] is not tracks:
            reach = roadmap.longest_edge + self._problem.safe_radius.max()
            self._indices[level] = tracks, TrackIndex(self._problem, tracks, roadmap.region, reach)
        # From those who stand beside its ends, it keeps only some of the room that it has there.
        rows, last = np.arange(len(tracks.spans)), tracks.spans[:, LAST]
        beside = tracks.places[rows, [np.minimum(times.departure, last), last]] - way.tops[:, None]
        beside = np.nan_to_num(beside / [1.0, 1.0, tracks.downwash], nan=FOREVER)
        beside[:, robot] = beside[:, tracks.spans[:, UNTIL] <= times.departure] = FOREVER
        apart, usual = np.linalg.norm(beside, axis=2), tracks.bodies[:, RADIUS] + way.radius
        enough = _KEPT * apart.min(0) + (1 - _KEPT) * usual
        exits = np.array([_exit(way, k, beside[k, apart[k] < _HEMMED_IN * usual]) for k in (0, 1)])
        index = self._indices[level][1].index._replace(berth=berth, enough=enough)
        strides = stride, min(stride, way.mobility.climb), min(stride, way.mobility.descent)
        path = roadmap.route(robot, index, strides, (way.tops[0], way.tops[1]), times, exits)
        work = _WORK_PER_STATE * roadmap.states_made
        if path is None:
            return NO_WAY, 0, work
        ticks, index = corner_ticks(index, robot, way.roomy, path), index._replace(berth=berth / 2)
        vertices = with_room_to_turn(index, robot, path, ticks, turning_radius(way.mobility))
        if not way.mobility.turn:  # the lattice leaves no room for its corners
            vertices = simplified(way.roomy, vertices, way.setting.box, 0.0)
        return vertices, len(path) - 1, work


def _exit(way: Way, end: int, beside: Array) -> Array:
    """Straight out from among robots that stand there, which a lattice's links may all graze."""
    here, box = way.tops[end], way.setting.box
    if not len(beside) or (np.abs(beside[:, 2]) > way.radius).any():
        return np.asarray(here)
    places = here + _EXIT * way.radius * _AROUND
    fits = ((places >= box[0]) & (places <= box[1]))[:, :2].all(1)
    fits &= are_clear(way.roomy, np.tile(here, (len(places), 1)), places, True)
    towards = (_AROUND @ beside.T).max(1).clip(0) + 1e-3 * np.linalg.norm(
        places - way.tops[1 - end], axis=1
    )
    return np.asarray(places[np.where(fits, towards, np.inf).argmin()] if fits.any() else here)
