"""When each robot will be where, if all go on as their conditions allow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import kernel
from .conflicts import NEVER, Passage
from .pace import pace_to_stop_at, pace_under
from .precedence import CLEARED, ENTRY, PACE
from .reports import OTHER, OTHER_ROUTE, ROUTE, SINCE, UNLESS_HELD, Reports, table_of
from .route import FINISHED, PHASE, rest_of
from .run_off import Braking
from .timetable import Reservation, Timetable

STEP = 0.1  # s; a robot hears of another's progress one step late
_SLOWEST = 30  # times the longest route: a fleet that needs more is taken to be stuck


class Position(NamedTuple):
    """Of a robot on its route."""

    phase: float
    cleared: float
    pace: float
    delay: float = 0.0  # s until it sets off
    stop: float = np.inf  # the phase at which it is stopping for good


_PHASE, _CLEARED, _PACE, _DELAY, _STOP = range(len(Position._fields))


class Prediction:
    """Times count from now. Only the robots on routes are in it."""

    def __init__(
        self,
        routes: Mapping[int, Reservation],
        positions: Mapping[int, Position],
        phases: Array,
        blockers: Mapping[int, int],
    ) -> None:
        self.routes, self.positions, self._phases = routes, positions, phases
        self.blockers = blockers  # for whom each waits in vain; itself, if it is stopping
        self._slots = {i: k for k, i in enumerate(routes)}

    @property
    def horizon(self) -> float:
        """From when all stand."""
        return STEP * (len(self._phases) - 1)

    def phase(self, robot: int, times: Array | float) -> Array:
        phases = self._phases[:, self._slots[robot]]
        return np.asarray(np.interp(times, STEP * np.arange(len(phases)), phases))

    def places(self, robot: int, times: Array) -> Array:
        track, phases = self.routes[robot].track, self.phase(robot, times)
        return np.column_stack([np.interp(phases, track[:, PHASE], track[:, k]) for k in range(3)])

    def rest_time(self, robot: int) -> float:
        """When it has arrived, or is blocked."""
        phases = self._phases[:, self._slots[robot]]
        return STEP * int(phases.searchsorted(phases[-1]))

    def times(self, robot: int, phases: Array) -> Array:
        own = self._phases[:, self._slots[robot]]
        after = own.searchsorted(phases).clip(1, len(own) - 1)
        share = (phases - own[after - 1]) / np.maximum(own[after] - own[after - 1], 1e-12)
        times = np.where(phases <= own[0], phases - own[0], STEP * (after - 1 + share))
        return np.asarray(np.where(phases > own[-1], NEVER + phases - own[-1], times))

    def passage(self, robot: int) -> Passage:
        route = self.routes[robot]
        track = rest_of(route.track, self.positions[robot].cleared)
        return Passage(track, self.times(robot, track[:, PHASE]), route.braking)


def predict(
    timetable: Timetable,
    positions: Mapping[int, Position],
    reports: Reports,
    trusted_from: int,
    leaving: Mapping[int, float] | None = None,
) -> Prediction:
    """Robots are trusted to yield, if they have not said so, from a revision on.

    `leaving` has the times at which robots that stand are taken to be out of the way.
    """
    routes = {i: held for i in positions if isinstance(held := timetable.held[i], Reservation)}
    if not routes:
        return Prediction(routes, positions, np.zeros((1, 0)), {})
    ids = np.full(len(timetable.precedences), -1)
    ids[list(timetable.held)] = [each.id for each in timetable.held.values()]
    tables = [_binding(timetable, i, ids, reports, trusted_from) for i in routes]
    gone = np.full(len(ids), np.inf)
    gone[list(leaving or ())] = list((leaving or {}).values())
    phases, stops = _phases(routes, np.array([positions[i] for i in routes]), tables, gone)
    blockers = {
        i: int(tables[k][stops[k], OTHER]) if stops[k] >= 0 else i
        for k, (i, route) in enumerate(routes.items())
        if phases[-1, k] < route.track[-1, PHASE]
    }
    return Prediction(routes, positions, phases, blockers)


def _binding(
    timetable: Timetable, robot: int, ids: Array, reports: Reports, trusted_from: int
) -> Array:
    """The conditions that a robot can be expected to obey. `ids` are of what each robot holds."""
    table = table_of(timetable.precedences[robot])
    counts = reports.unmet(table) & (table[:, ROUTE] == ids[robot]) & (table[:, PACE] < 1.0)
    counts &= table[:, OTHER_ROUTE] == ids[table[:, OTHER].astype(int)]
    is_old = table[:, SINCE] < trusted_from
    is_held = table[:, SINCE] <= max(ids[robot], reports.held_revision(robot))
    counts &= np.where(table[:, UNLESS_HELD] > 0, is_old, is_held | ~is_old)
    return np.asarray(table[counts])


def _phases(
    routes: Mapping[int, Reservation], states: Array, tables: list[Array], gone: Array
) -> tuple[Array, Array]:
    """At each step, and the row of its table at which each robot stops in the end."""
    tracks, slots = [each.track for each in routes.values()], np.full(len(gone), -1)
    slots[list(routes)] = range(len(routes))
    longest = max(track[-1, PHASE] - track[0, PHASE] for track in tracks)
    last_start = max(states[:, _DELAY].max(), gone[gone < np.inf].max(initial=0.0))
    phases = np.empty((round((_SLOWEST * longest + last_start) / STEP) + 2, len(tracks)))
    stops = np.empty(len(tracks), np.int64)
    brakings = np.array([each.braking for each in routes.values()])
    flat = (np.concatenate(tracks), _firsts(tracks)), (np.concatenate(tables), _firsts(tables))
    steps = _run(*flat, (slots, gone), brakings, states, (phases, stops))
    return phases[:steps].copy(), stops


def _firsts(parts: list[Array]) -> Array:
    return np.cumsum([0, *map(len, parts)])


@kernel
def _run(
    tracks: tuple[Array, Array],
    tables: tuple[Array, Array],
    others: tuple[Array, Array],
    brakings: Array,
    states: Array,
    out: tuple[Array, Array],
) -> int:
    """Writes the phases at each step and the rows at which robots stop. Returns the steps."""
    (phases, stops), (rows, first_row), (slots, gone) = out, tables, others
    cleared, paces = states[:, _CLEARED].copy(), states[:, _PACE].copy()
    binds = np.ones(len(rows), np.bool_)
    phases[0] = states[:, _PHASE]
    for step in range(1, len(phases)):
        is_over = True
        for k in range(len(rows)):
            other = int(rows[k, OTHER])
            if slots[other] >= 0:
                binds[k] = cleared[slots[other]] < rows[k, CLEARED]
            else:
                binds[k] = step * STEP < gone[other]
                is_over &= not step * STEP < gone[other] < np.inf
        for i in range(len(states)):
            track = tracks[0][tracks[1][i] : tracks[1][i + 1]]
            begin, end, phase = first_row[i], first_row[i + 1], phases[step - 1, i]
            braking = Braking(brakings[i, 0], brakings[i, 1], brakings[i, 2], brakings[i, 3])
            at = phase + paces[i] * STEP / 2, cleared[i]
            pace, stops[i] = pace_under(
                track, rows[begin:end], binds[begin:end], at, braking, np.inf
            )
            limit = min(
                states[i, _STOP], rows[begin + stops[i], ENTRY] if stops[i] >= 0 else np.inf
            )
            pace = min(pace, pace_to_stop_at(at[0], limit, braking))
            moving = min(max(step * STEP - states[i, _DELAY], 0.0), STEP)
            if phase != 0.0:  # from the start of its route, a robot has its pace at once
                pace = min(pace, paces[i] + braking.pace_change * STEP)
            paces[i] = pace if moving else 0.0
            phases[step, i] = max(min(phase + pace * moving, limit, track[-1, PHASE]), phase)
            is_held_up = moving > 0.0 and phases[step, i] == phase == cleared[i]
            is_over &= is_held_up or cleared[i] > phase
            reached = phases[step, i]
            cleared[i] = reached + FINISHED * (reached >= track[-1, PHASE])
        if is_over:
            return step + 1
    return len(phases)
