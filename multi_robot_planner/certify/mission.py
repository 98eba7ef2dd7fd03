"""Proof that waypoints are met and that formations stand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..model.mission import Formation, Span, Waypoint
from ..model.pieces import Pieces
from ..model.problem import Problem
from ..model.validation import xyz
from ..runtime.arrays import Array
from .ends import END_TOLERANCE, YAW_TOLERANCE
from .proof import Curves, Proof
from .stays import CENTRE, DUE, HEADING_TOLERANCE, HOLD, RADIUS, find_stays
from .violation import Violation

TIME_TOLERANCE = 1e-4  # s, for a formation's duration
_HOLD_TOLERANCE = 1e-7  # s
_SAMPLES = 4000  # in which the size of a miss is looked for
_UNSEEN_TIME = 0.5  # s at most, for which a formation is taken to stand between two samples
_PLACES_AT_ONCE = 200_000


def _stays(
    via: Sequence[Waypoint], tolerance: Array | float, yaw_tolerance: Array | float
) -> Array:
    rows = [(*xyz(w.at), w.within, w.time, w.hold, w.yaw, 0.0) for w in via]
    stays = np.array(rows, float).reshape(-1, HEADING_TOLERANCE + 1)  # None becomes NaN
    stays[:, RADIUS] += tolerance
    stays[:, HEADING_TOLERANCE] = yaw_tolerance
    return stays


def meeting_times(
    via: Sequence[Sequence[Waypoint]],
    curves: Curves,
    tolerance: Array | float = END_TOLERANCE,
    yaw_tolerance: Array | float = YAW_TOLERANCE,
) -> list[Array]:
    """When each robot first meets each of its waypoints; from one that it misses on, inf."""
    counts = [len(each) for each in via]
    robots = np.repeat(np.arange(len(via)), counts)
    slacks = (np.broadcast_to(each, len(via))[robots] for each in (tolerance, yaw_tolerance))
    stays = _stays(list(chain(*via)), *slacks)
    return np.split(find_stays(curves, robots, stays, Proof.about(curves)), np.cumsum(counts)[:-1])


def missed_waypoints(
    problem: Problem,
    curves: Curves,
    tolerance: Array | float = END_TOLERANCE,
    yaw_tolerance: Array | float = YAW_TOLERANCE,
) -> Iterator[Violation]:
    """The first that each robot misses."""
    found = meeting_times(problem.via, curves, tolerance, yaw_tolerance) if any(problem.via) else []
    for robot, times in enumerate(found):
        if len(times) and times[-1] == np.inf:
            via, k = problem.via[robot], int(np.isinf(times).argmax())
            free = times[k - 1] + via[k - 1].hold if k else 0.0
            slack = float(np.broadcast_to(tolerance, len(problem))[robot])
            kind, time, amount = _miss(curves.pieces.only(np.array([robot])), via[k], free, slack)
            yield Violation(kind, problem.names[robot], f"via[{k}]", time, amount)


def _miss(way: Pieces, waypoint: Waypoint, free: float, slack: float) -> tuple[str, float, float]:
    """The kind, the time and the size of a miss, from samples."""
    if waypoint.time is not None and waypoint.time < free:
        return "waypoint_order", waypoint.time, free - waypoint.time
    begin, end = free, max(free, float(way.arrivals()[0]))
    if waypoint.time is not None:
        begin, end = waypoint.time, waypoint.time + waypoint.hold
    times = np.linspace(begin, end, _SAMPLES)
    misses = (
        np.linalg.norm(way.sample(times)[:, 0, :3] - xyz(waypoint.at), axis=1) - waypoint.within
    )
    k = int(misses.argmin() if waypoint.time is None else misses.argmax())
    # A first stay, which is anywhere, makes the search begin when the robot is free.
    plain, curves = (
        [replace(waypoint, yaw=None), Waypoint(waypoint.at, waypoint.within)],
        Curves.of(way),
    )
    for stay in _stays(plain[: 1 + (waypoint.time is None)], slack, 0.0):
        stays = np.array([[0.0, 0.0, 0.0, np.inf, free, 0.0, np.nan, 0.0], stay])
        met = find_stays(curves, np.zeros(2, np.int64), stays, Proof.about(curves))[1]
        if met < np.inf and stay[HOLD] < waypoint.hold:
            return "hold", float(met), waypoint.hold
        if met < np.inf:
            return "waypoint_yaw", float(met), waypoint.yaw or 0.0
    return "waypoint", float(times[k]), max(float(misses[k]), slack)


def missed_formations(
    problem: Problem, curves: Curves, spans: Sequence[Span]
) -> Iterator[Violation]:
    """`spans` say when each is claimed to stand."""
    free, whole = 0.0, "the fleet"
    for k, formation in enumerate(problem.formations):
        label = f"formations[{k}]"
        if len(spans) != len(problem.formations):
            yield Violation("formation_count", whole, str(len(problem.formations)), 0.0, len(spans))
            return
        begin, end = spans[k]
        off = (
            max(free - begin, 0.0)
            if formation.duration is None
            else begin - free - formation.duration
        )
        if abs(off) > TIME_TOLERANCE:
            yield Violation("formation_time", whole, label, begin, abs(off))
        if end - begin < formation.hold - _HOLD_TOLERANCE:
            yield Violation("hold", whole, label, begin, formation.hold)
        if gaps := _gaps(formation, curves, (begin, end)):
            yield Violation("formation", whole, label, begin, gaps)
        free = end


def _gaps(formation: Formation, curves: Curves, span: Span) -> int:
    """How many more points could have a robot at them throughout."""
    points, places = (
        np.array([xyz(p) for p in formation.points]),
        curves.pieces.sample(np.array(span[:1])),
    )
    nearest = _tree(points).query(places[0, :, :3])[1]
    stays = _stays([Waypoint((0, 0, 0))], END_TOLERANCE, 0.0).repeat(len(nearest), axis=0)
    stays[:, CENTRE], stays[:, DUE], stays[:, HOLD] = points[nearest], span[0], span[1] - span[0]
    times = find_stays(curves, np.arange(len(nearest)), stays, Proof.about(curves))
    return min(len(points), len(nearest)) - len(np.unique(nearest[times == stays[:, DUE]]))


def find_formations(
    formations: Sequence[Formation], pieces: Pieces, times: Array, tolerance: float
) -> list[float]:
    """For as many as are seen in turn: the first of the rising `times` at which it is complete."""
    found: list[float] = []
    for formation in formations:
        if not len(complete := times[_is_complete(formation, pieces, times, tolerance)]):
            break
        found.append(float(complete[0]))
        times = times[times >= found[-1]]
    return found


def _is_complete(formation: Formation, pieces: Pieces, times: Array, tolerance: float) -> Array:
    """For each of the times, whether as many robots as can be are at its points."""
    points, robots = np.array([xyz(point) for point in formation.points]), len(pieces.first) - 1
    tree, is_complete, worth = _tree(points), np.zeros(len(times), bool), np.arange(len(times))
    if len(points) >= robots:  # then every robot has one, so a single robot rules most times out
        first = pieces.only(np.array([0])).sample(times)[:, 0, :3]
        worth = worth[tree.query(first)[0] <= tolerance]
    batch = max(_PLACES_AT_ONCE // robots, 1)
    for some in np.split(worth, range(batch, len(worth), batch)) if len(worth) else ():
        nearest = tree.query(pieces.sample(times[some])[..., :3], distance_upper_bound=tolerance)[1]
        nearest = np.sort(nearest, axis=1)
        taken = ((np.diff(nearest, axis=1, prepend=-1) > 0) & (nearest < len(points))).sum(1)
        is_complete[some] = taken >= min(len(points), robots)
    return is_complete


def mistimed_formations(
    problem: Problem, pieces: Pieces, times: Array, tolerance: float
) -> Iterator[Violation]:
    """For samples at these times: the first that they cannot have reached on time and held."""
    gaps = np.minimum(np.diff(times, prepend=0.0, append=np.inf), _UNSEEN_TIME)
    soonest = latest = 0.0  # between which the fleet may have left the one before
    for k, formation in enumerate(problem.formations):
        edges = np.diff(np.pad(_is_complete(formation, pieces, times, tolerance), 1).astype(int))
        first, after = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        ends = np.where(after < len(times), times[after - 1] + gaps[after], np.inf)
        begins = np.maximum(times[first] - gaps[first], soonest)
        is_held = begins + formation.hold <= ends + TIME_TOLERANCE
        due = np.maximum(begins, soonest + (formation.duration or 0.0))
        late = due - np.minimum(ends - formation.hold, latest + (formation.duration or np.inf))
        if not (fits := np.flatnonzero(late <= TIME_TOLERANCE)).size:
            kind, amount = "formation_unseen", tolerance
            if is_held.any():
                kind, amount = "formation_time", float(late[is_held].min())
            elif (begins <= ends).any():
                kind, amount = "hold", formation.hold
            yield Violation(kind, "the fleet", f"formations[{k}]", soonest, amount)
            return
        soonest, latest = float(due[fits[0]]) + formation.hold, float(ends[fits[0]])


def likely_spans(formations: Sequence[Formation], pieces: Pieces) -> tuple[Span, ...]:
    """When the formations seem to stand, for trajectories that do not say. This proves nothing."""
    knots = np.unique(Curves.of(pieces).times) if formations else np.empty(0)
    complete = find_formations(formations, pieces, knots, END_TOLERANCE)
    complete += [float(pieces.arrivals().max())] * (len(formations) - len(complete))
    spans: list[Span] = []
    for formation, time in zip(formations, complete, strict=True):
        if formation.duration is not None and spans:  # the one before may have stood for longer
            spans[-1] = spans[-1][0], max(spans[-1][1], time - formation.duration)
        free = spans[-1][1] if spans else 0.0
        begin = max(time, free) if formation.duration is None else free + formation.duration
        spans.append((begin, begin + formation.hold))
    return tuple(spans)


def unseen_formations(
    problem: Problem, pieces: Pieces, times: Array, tolerance: float
) -> Iterator[Violation]:
    """For a record that does not say when they stand: the first that is not seen at the times."""
    found = find_formations(problem.formations, pieces, times, tolerance)
    if len(found) < len(problem.formations):
        label, since = f"formations[{len(found)}]", max(found, default=float(times[0]))
        yield Violation("formation_unseen", "the fleet", label, since, tolerance)


def _tree(points: Array) -> Any:
    from scipy.spatial import cKDTree  # slow to import

    return cKDTree(points)
