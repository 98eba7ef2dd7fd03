"""Who goes first where two routes meet.

A condition is a row: between two phases of my route I keep below a pace, which is mostly zero,
until the other robot has cleared a phase of its own. The order is that of a timetable which keeps
the robots apart. That timetable meets every condition, so they cannot deadlock.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import inner, kernel
from .conflicts import (
    HAIR,
    Needs,
    Passage,
    Spacing,
    find_near,
    find_needs,
    find_needs_near,
    time_after,
)
from .route import PHASE, SPEED
from .run_off import Braking

ENTRY, EXIT, PACE, CLEARED = range(4)  # the columns of a condition
NO_CONDITIONS = np.empty((0, 4))
_MERGED = 8  # samples of the other's route that one condition may cover
_EARSHOT = 2.0  # times the distance, within which robots listen to each other


def conditions_between(a: Passage, b: Passage, spacing: Spacing) -> tuple[Array, Array, Array]:
    """For each of the two, and then for `a` as long as `b` may not know its own.

    A last row with a pace of 1 says where to listen to the other.
    """
    sides = [(a, b), (b, a)]
    needs = [Needs.none(len(each.track)) for each in (a, b)]
    for k, (mine, theirs) in enumerate(sides):
        find_needs(mine, theirs, spacing, needs[k], needs[1 - k])
    rows = [_conditions(*sides[k], needs[k]) for k in (0, 1)]
    windows = [_window(*sides[k], spacing, (rows[k], rows[1 - k])) for k in (0, 1)]
    if not (windows[0] and windows[1]):
        return NO_CONDITIONS, NO_CONDITIONS, NO_CONDITIONS
    first, second = (np.vstack([rows[k], [*windows[k], 1.0, windows[1 - k][1]]]) for k in (0, 1))
    if not len(rows[1]):
        return first, second, NO_CONDITIONS
    entry, _ = _span(a.track, int(needs[1].first_needed[0]), 0)
    return first, second, np.array([[entry, windows[0][1], 0.0, rows[1][:, EXIT].max()]])


def conditions_near(
    track: Array, braking: Braking, places: Array, spacing: Spacing, is_planned: bool
) -> Array:
    """For a route that passes a robot which may stand at any of the places.

    If the route `is_planned` round them, only its run-off can reach them.
    """
    needs = Needs.none(len(track))
    distances = find_needs_near(track, braking, np.ascontiguousarray(places), spacing, needs)
    keep = min(spacing.with_margins, max(distances[0] * (1 - HAIR), spacing.bodies))
    needs.to_enter[(distances < keep) & (not is_planned)] = 0
    mine = Passage(track, np.zeros(len(track)), braking)
    rows = _conditions(mine, Passage(np.zeros((1, SPEED + 1)), np.zeros(1), braking), needs)
    near = np.flatnonzero((distances < _EARSHOT * spacing.with_margins) | (needs.to_hurry >= 0))
    if not len(near):
        return NO_CONDITIONS
    return np.vstack([rows, [*_span(track, near[0], near[-1]), 1.0, np.inf]])


def _span(track: Array, first: int, last: int) -> tuple[float, float]:
    """The phases just outside these samples."""
    return (
        track[first - 1, PHASE] if first else -np.inf,
        track[last + 1, PHASE] if last + 1 < len(track) else np.inf,
    )


def _window(
    own: Passage, other: Passage, spacing: Spacing, rows: tuple[Array, Array]
) -> tuple[float, ...]:
    """The two phases between which a passage matters to the other robot, if it does."""
    track, earshot = own.track, _EARSHOT * spacing.with_margins
    first, last = find_near(track, other.track, earshot, spacing.squash)
    phases = [*rows[0][:, :PACE].ravel().tolist(), *rows[1][:, CLEARED].tolist()]
    phases += _span(track, first, last) if last >= 0 else ()
    return (min(phases), max(phases)) if phases else ()


def _conditions(mine: Passage, theirs: Passage, needs: Needs) -> Array:
    rows = np.empty((2 * len(mine.track), 4))
    return rows[: _write_conditions(mine, theirs, needs, rows)].copy()


@inner
def _write(row: Array, mine: Array, samples: tuple[int, int], theirs: Array, needed: int) -> None:
    first, last = samples
    row[ENTRY] = mine[first - 1, PHASE] if first else -np.inf
    row[EXIT] = mine[last + 1, PHASE] if last + 1 < len(mine) else np.inf
    row[CLEARED] = theirs[needed + 1, PHASE] if needed + 1 < len(theirs) else np.inf


@kernel
def _write_conditions(mine: Passage, theirs: Passage, needs: Needs, rows: Array) -> int:
    """One row for each run of samples with much the same need. Returns their number."""
    count, samples = 0, len(mine.track)
    for slows in range(2):
        need, a = needs.to_hurry if slows else needs.to_enter, 0
        while a < samples:
            first, most = a, need[a]
            a += 1
            if most < 0:
                continue
            while a < samples and need[a] >= 0:
                if slows and needs.pace[a] != needs.pace[first]:
                    break
                if not slows and need[a] > most:
                    in_time = time_after(theirs.times, need[a]) < mine.times[max(first - 1, 0)]
                    if need[a] > need[first] + _MERGED or not in_time:
                        break
                most, a = max(most, need[a]), a + 1
            _write(rows[count], mine.track, (first, a - 1), theirs.track, most)
            rows[count, PACE] = needs.pace[first] if slows else 0.0
            count += 1
    return count
