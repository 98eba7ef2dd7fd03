"""Where two tracks conflict, sample by sample, and which robot a timetable has there first."""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import along, nearest_fraction, norm, scale, squashed, sub, vec
from ...model.problem import Problem
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import as_int, inlined, inner, kernel
from .route import ARC, SPEED
from .run_off import Braking, run_off_at, speed_within

NEVER = 1e12  # s; from here on, a timetable's times only say in which order it would go on
_RUN_OFF_EVERY = 4  # samples
_RUN_OFF_SPACING = 0.3  # of the distance to keep, between the points that stand for a run-off
_RUN_OFF_MARGIN = 0.5  # of the margins, kept from a run-off
_TIGHT_PASS = 0.15  # of the distance: margin given up where the timetable itself leaves no more
_LEAST_DISTANCE = 0.8  # of the bodies, whatever the timetable says
HAIR = 1e-4  # of the distance, so that what is just clear stays clear
_CRAWL, _PACE_STEP = 0.1, 0.1  # the least pace that a run-off asks for, and the steps above it
_LEAST_LEAD = 1.0  # s by which a run-off must be over, before the other comes to rest in its way
_BISECTIONS = 4
_NEAR_EVERY = 8  # samples


class Passage(NamedTuple):
    """A track, and when the timetable has the robot at each sample."""

    track: Array
    times: Array
    braking: Braking


class Spacing(NamedTuple):
    """Distances between two robots' centres, with heights multiplied by `squash`."""

    bodies: float
    with_margins: float
    squash: float

    @classmethod
    def of(cls, problem: Problem, i: int, j: int) -> Spacing:
        bodies = float(problem.radius[i] + problem.radius[j])
        margins = float(problem.margin[i] + problem.margin[j])
        return cls(bodies, bodies + margins, 1 / float(max(problem.downwash[[i, j]])))


class Needs(NamedTuple):
    """For each of a robot's samples. The first two are samples of the other's, or -1."""

    to_enter: Array
    to_hurry: Array
    pace: Array  # until `to_hurry` is cleared
    first_needed: Array  # one number: the other's first sample for whose sake there is any need

    @classmethod
    def none(cls, samples: int) -> Needs:
        return cls(
            np.full(samples, -1), np.full(samples, -1), np.ones(samples), np.array([sys.maxsize])
        )


@inner
def _stride(track: Array) -> float:
    most = 1e-12
    for k in range(len(track) - 1):
        most = max(most, track[k + 1, ARC] - track[k, ARC])
    return most


@inlined
def _distance(point: Vec, track: Array, k: int, squash: float) -> float:
    return norm(squashed(sub(vec(track[k]), point), squash))


@inlined
def _skip(gap: float, stride: float) -> int:
    """How many samples on the distance to a point may first have changed by `gap`."""
    return max(int(min(abs(gap) / stride, 1e9)), 1)


@inner
def _last_within(
    point: Vec, track: Array, last: int, rule: tuple[float, float, float]
) -> tuple[int, float]:
    """Of the samples up to `last`, or -1. Then also how far, at least, all are from being so."""
    (distance, squash, stride), spare = rule, np.inf
    while last >= 0:
        gap = _distance(point, track, last, squash) - distance
        if gap < 0.0:
            return last, 0.0
        spare = min(spare, gap / 2)
        last -= _skip(gap / 2, stride)
    return as_int(-1), spare


@kernel
def find_near(track: Array, other: Array, distance: float, squash: float) -> tuple[int, int]:
    """The first and the last sample within a distance of the other track, to a few samples."""
    rule, stride, first, last, a = (distance, squash, _stride(other)), _stride(track), -1, -1, 0
    while a < len(track):
        b, spare = _last_within(vec(track[a]), other, len(other) - 1, rule)
        step = max(_skip(spare, stride), _NEAR_EVERY)
        if b >= 0:
            first, last = a if last < 0 else first, min(a + step, len(track) - 1)
        a = min(a + step, max(len(track) - 1, a + 1))
    return first, last


@inlined
def time_after(times: Array, k: int) -> float:
    return float(times[k + 1]) if k + 1 < len(times) else np.inf


@inner
def _distance_to_keep(mine: Passage, a: int, theirs: Passage, b: int, spacing: Spacing) -> float:
    """It must be less than the timetable's own, or neither could go first.

    `b` is their first sample that they have not left when I near sample `a`.
    """
    planned, until = np.inf, min(time_after(mine.times, a), NEVER)
    while b < len(theirs.times) and theirs.times[max(b - 1, 0)] <= until:
        if mine.times[max(a - 1, 0)] < NEVER:
            planned = min(planned, _distance(vec(mine.track[a]), theirs.track, b, spacing.squash))
        b += 1
    roomy = min(spacing.with_margins, planned - _TIGHT_PASS * spacing.with_margins)
    tight = min(spacing.bodies, planned * (1.0 - HAIR))
    return max(roomy, tight, _LEAST_DISTANCE * spacing.bodies)


@inner
def _order_paths(mine: Passage, theirs: Passage, spacing: Spacing, needs: Needs) -> None:
    """Each sample waits for the last of theirs that is near it and comes earlier."""
    stride, own_stride = _stride(theirs.track), _stride(mine.track)
    widest = spacing.with_margins, spacing.squash, stride
    a, present, earlier, count = as_int(0), as_int(0), as_int(-1), len(theirs.times)
    while a < len(mine.times):
        place = vec(mine.track[a])
        b, spare = _last_within(place, theirs.track, count - 1, widest)
        if b >= 0:
            while time_after(theirs.times, present) < mine.times[max(a - 1, 0)]:
                present += 1
            while earlier + 1 < count and theirs.times[earlier + 1] <= mine.times[a]:
                earlier += 1
            rule = _distance_to_keep(mine, a, theirs, present, spacing), spacing.squash, stride
            b = _last_within(place, theirs.track, min(b, earlier), rule)[0]
            needs.to_enter[a] = max(needs.to_enter[a], b)
            while b >= 0:
                needs.first_needed[0] = b = min(needs.first_needed[0], b)
                b = _last_within(place, theirs.track, b - 1, rule)[0]
        a += _skip(spare, own_stride)


@inner
def _run_off_from(track: Array, a: int, braking: Braking) -> tuple[Vec, float]:
    step = sub(vec(track[min(a + 1, len(track) - 1)]), vec(track[a]))
    length = norm(step)
    if length < 1e-12:
        return step, 0.0
    return scale(step, 1.0 / length), run_off_at(track[a, SPEED], braking)


@inner
def _slow_down(needs: Needs, track: Array, a: int, speed: float, until: int) -> None:
    pace = max(np.floor(speed / track[a, SPEED] / _PACE_STEP) * _PACE_STEP, _CRAWL)
    for k in range(max(a - _RUN_OFF_EVERY + 1, 0), min(a + _RUN_OFF_EVERY, len(track) - 1)):
        needs.pace[k] = min(needs.pace[k], pace)
        needs.to_hurry[k] = max(needs.to_hurry[k], until)


@inner
def _order_run_off(
    mine: Passage,
    origin: tuple[int, float],
    theirs: Passage,
    touched: tuple[int, int],
    needs: tuple[Needs, Needs],
) -> None:
    """The run-off from a sample touches some of theirs, once it is longer than so many metres.

    Robots keep a run-off's length short of where they must wait, so either may wait for the other.
    If the timetable has them there together, I go so slowly that it is too short.
    """
    (a, length), (first, last), track = origin, touched, mine.track
    reached, passed = a, min(a + _RUN_OFF_EVERY, len(track) - 1)
    while reached < len(track) and track[reached, ARC] - track[a, ARC] < length:
        reached += 1
    lead_of_theirs, my_lead = -1.0, -1.0
    if 0 < reached < len(track):
        lead_of_theirs = mine.times[reached - 1] - time_after(theirs.times, last)
    if first > 0:
        my_lead = theirs.times[first - 1] - mine.times[passed]
        # Two that end face to face would otherwise take turns, a few centimetres at a time.
        my_lead -= _LEAST_LEAD * (last + 1 == len(theirs.times) and reached == len(track))
    if max(lead_of_theirs, my_lead) <= 0.0:
        _slow_down(needs[0], track, a, speed_within(length, mine.braking), last)
        needs[0].first_needed[0] = min(needs[0].first_needed[0], first)
    elif lead_of_theirs > my_lead:
        needs[0].to_enter[reached] = max(needs[0].to_enter[reached], last)
        needs[0].first_needed[0] = min(needs[0].first_needed[0], first)
    else:
        needs[1].first_needed[0] = min(needs[1].first_needed[0], a)
        for b in range(first, last + 1):
            needs[1].to_enter[b] = max(needs[1].to_enter[b], passed - 1)


@inner
def _run_off_distance(spacing: Spacing, at_rest: float) -> float:
    """Two that are to stand nearer than their margins have only so much margin."""
    margins = max(min(spacing.with_margins, at_rest) - spacing.bodies, 0.0)
    return spacing.bodies + _RUN_OFF_MARGIN * margins


@inner
def _clear_length(
    origin: Vec,
    direction: Vec,
    lengths: tuple[float, float],
    track: Array,
    rule: tuple[float, float, float],
) -> float:
    """Of a ray that touches the track at the second length. The first may do so too."""
    clear, touching = lengths
    for _ in range(_BISECTIONS):
        middle = (clear + touching) / 2
        if _last_within(along(origin, direction, middle), track, len(track) - 1, rule)[0] < 0:
            clear = middle
        else:
            touching = middle
    return clear


@inner
def _may_touch(origin: Vec, ray: Vec, track: Array, rule: tuple[float, float, float]) -> bool:
    (distance, squash, stride), k = rule, 0
    ray = squashed(ray, squash)
    while k < len(track):
        offset = squashed(sub(origin, vec(track[k])), squash)
        gap = norm(along(offset, ray, nearest_fraction(offset, ray))) - distance
        if gap < 0.0:
            return True
        k += _skip(gap, stride)
    return False


@kernel
def find_needs(mine: Passage, theirs: Passage, spacing: Spacing, own: Needs, others: Needs) -> None:
    _order_paths(mine, theirs, spacing, own)
    other = theirs.track
    ends = _distance(vec(mine.track[-1]), other, len(other) - 1, spacing.squash)
    distance = _run_off_distance(spacing, ends)
    rule, step = (distance, spacing.squash, _stride(other)), _RUN_OFF_SPACING * distance
    for a in range(0, len(mine.track), _RUN_OFF_EVERY):
        direction, length = _run_off_from(mine.track, a, mine.braking)
        ray = scale(direction, length)
        covered = 0.0 if _may_touch(vec(mine.track[a]), ray, other, rule) else length
        while covered < length:
            clear, covered = covered, min(covered + step, length)
            point = along(vec(mine.track[a]), direction, covered)
            last, spare = _last_within(point, other, len(other) - 1, rule)
            if last >= 0:
                clear = _clear_length(vec(mine.track[a]), direction, (clear, covered), other, rule)
            while last >= 0:
                first, depth = last, 0.0
                while first >= 0 and depth >= 0.0:
                    depth = distance - _distance(point, other, first, spacing.squash)
                    first -= _skip(depth, rule[2]) if depth >= 0.0 else 0
                first = max(first, -1)
                _order_run_off(mine, (a, clear), theirs, (first + 1, last), (own, others))
                last = _last_within(point, other, first, rule)[0]
            covered += max(spare - step, 0.0)


@inner
def _nearest(point: Vec, places: Array, squash: float) -> float:
    least = np.inf
    for k in range(len(places)):
        least = min(least, _distance(point, places, k, squash))
    return least


@kernel
def find_needs_near(
    track: Array, braking: Braking, places: Array, spacing: Spacing, needs: Needs
) -> Array:
    """Returns each sample's distance to the nearest place."""
    distances = np.empty(len(track))
    distance = _run_off_distance(spacing, _nearest(vec(track[-1]), places, spacing.squash))
    for a in range(len(track)):
        distances[a] = _nearest(vec(track[a]), places, spacing.squash)
        if a % _RUN_OFF_EVERY == 0:
            direction, length = _run_off_from(track, a, braking)
            keep, covered = min(distance, distances[a] * (1.0 - HAIR)), 0.0
            gap = distances[a] - keep
            while covered < length and gap >= 0.0:
                clear = covered + gap
                covered = min(max(clear, covered + _RUN_OFF_SPACING * distance), length)
                point = along(vec(track[a]), direction, covered)
                gap = _nearest(point, places, spacing.squash) - keep
                if gap < 0.0:
                    _slow_down(needs, track, a, speed_within(clear, braking), as_int(0))
    return distances
