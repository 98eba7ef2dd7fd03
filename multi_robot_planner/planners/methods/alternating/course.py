"""What an optimiser with a clock for each robot works on: references, arrivals and bounds."""

from __future__ import annotations

import math

import numpy as np

from ....backends.interface import FIXED, SAMPLES
from ....model.limits import ACCEL, SPEED, Limits, Z
from ....model.problem import PAD_RADIUS, Problem
from ....runtime.arrays import Array
from ...core.budget import Budget
from ...motion.lift import cruise_bounds, on_pads, pad_times
from .basis import basis_for
from .effort import ClockEffort
from .flights import Flights, cleared_heights
from .guess import setting_off

_TRIP_SPANS = 34  # in a flight of the mean length; a robot loses a little over one of them
_DODGE_SPANS = 4.0  # in the time for a dodge, where references are followed
_COARSEST, _USUAL_ROBOT_SPANS = 4.0, 2e5  # times that span, for a fleet that would have more
_MOST_SPANS, _MOST_ROBOT_SPANS = 200_000, 1.5e6  # the second bounds the memory
_FEWEST_SPANS, _SHORTEST_SPAN = 8, 1e-3  # and s
_DEAD_TIME, _LAST_TIME = 0.6, 0.3  # spans: before a flight begins, and of its end that are left out
_NARROWEST, _WIDEST = 0.9, 12.0  # spans over which a push spreads at first
_USUAL_DODGE = 0.2  # s, for a robot with no limits
_STOPS = 3.0  # times its stopping time, that a moving start may cost
_OVERLAP = 2  # coefficients that are both over a pad and above the lift height


class Course:
    """Coefficients have shape (size, robots, 3), and are measured from each robot's start.

    A robot stands at its goal from span `free_end` on, or from the end of the last. `dodge` is
    about how long a usual robot needs to step aside by its radius.
    """

    def __init__(self, problem: Problem, limits: Limits, effort: ClockEffort, inset: Array) -> None:
        self._problem, self._effort = problem, effort
        self._paced = {
            limit: limit.lift + share * (bounds - limit.lift)
            for limit, bounds in limits.items()
            for share in [effort.speed if limit.order == 1 else effort.accel]
        }
        radius, accel = (
            problem.safe_radius,
            np.minimum(problem.max_accel, limits.get(ACCEL, np.inf)),
        )
        dodges = np.maximum(np.sqrt(radius / accel), radius / limits.get(SPEED, np.inf))
        self.dodge = float(np.median(dodges)) or _USUAL_DODGE
        flights = Flights(problem, self._paced)
        self._set_clocks(flights, _STOPS * np.linalg.norm(problem.start_velocity, axis=1) / accel)
        self.widest = round(min(max(effort.width * self.dodge / self.span, _NARROWEST), _WIDEST), 1)
        self._delays, self._waits = np.zeros((2, len(problem)), int)  # spans
        self.offset: Array | None = None  # of the reference from the one that was asked for
        self.reference = self._flown(flights, slice(None))
        if problem.follows.any():
            self.reference[:, problem.follows] = self._fitted(np.flatnonzero(problem.follows))
        self.low, self.high = self._box = cruise_bounds(problem, inset) - problem.start
        if on_pads(problem).any():
            self.low, self.high = (np.tile(each, (self.basis.size, 1, 1)) for each in self._box)
            self._keep_to_pads(np.arange(len(problem)))

    def _set_clocks(self, flights: Flights, stops: Array) -> None:
        problem, most = self._problem, self._problem.duration or np.inf
        due = np.minimum([each.duration if each else 0.0 for each in problem.follow], most)
        self.span = span = self._span(flights.takes(0.0) + stops, float(due.max()))
        takes = flights.takes(_OVERLAP * span) + stops
        flown = np.ceil(takes / span + _DEAD_TIME - _LAST_TIME).astype(int) + FIXED - 1
        on_time = (due / span + 1e-6).astype(int)
        spans = math.ceil(max(on_time.max(), flown.max(), _FEWEST_SPANS) * (1 + self._effort.slack))
        self.basis = basis_for(int(min(spans, most / span + 1e-6)))
        self.latest = self.basis.size - FIXED  # that a `free_end` can be
        # The spline's own end stops a robot more sharply than a run of equal coefficients does.
        on_time[on_time == self.basis.spans] = self.latest
        self.free_end: Array = np.minimum(np.maximum(flown, on_time), self.latest)

    def _span(self, flights: Array, due: float) -> float:
        problem = self._problem
        longest = min(max(float(flights.max()), due), problem.duration or np.inf)
        span = float(flights.mean()) / _TRIP_SPANS
        if problem.follows.any():
            usual = self.dodge / _DODGE_SPANS
            span = min(max(longest * len(problem) / _USUAL_ROBOT_SPANS, usual), _COARSEST * usual)
            span = min(span, longest / _TRIP_SPANS)
        most = min(_MOST_SPANS, _MOST_ROBOT_SPANS / len(problem) + _FEWEST_SPANS)
        span = max(span, longest / most, _SHORTEST_SPAN)
        return due / math.ceil(due / span) if due > span else span

    def _flown(self, flights: Flights, robots: Array | slice) -> Array:
        basis, span = self.basis, self.span
        times = span * (basis.times * basis.spans - _DEAD_TIME)
        places = flights.places(times, span * _OVERLAP, span * self._delays[robots])
        return self._arrived(places, robots, (self.free_end - self._waits)[robots])

    def _arrived(self, coefficients: Array, robots: Array | slice, ends: Array) -> Array:
        is_over = np.arange(len(coefficients))[:, None, None] >= ends[:, None]
        np.copyto(coefficients, (self._problem.goal - self._problem.start)[robots], where=is_over)
        return coefficients

    def _fitted(self, robots: Array) -> Array:
        problem, basis = self._problem, self.basis
        times = self.span * (np.arange(basis.spans)[:, None] + np.linspace(0, 1, SAMPLES))
        places = np.empty((*times.shape, len(robots), 3))
        for column, robot in enumerate(robots.tolist()):
            reference = problem.follow[robot]
            assert reference is not None
            places[..., column, :] = reference(times) - problem.start[robot]
        return basis.fitted(places)

    def first_guess(self, offsets: Array | float) -> Array:
        """The references, moved by offsets and then to within their bounds and their ends."""
        guess = np.clip(self.reference + offsets, self.low, self.high)
        guess[:FIXED] = setting_off(self._problem, self.basis, self.span)
        return self._arrived(guess, slice(None), self.free_end)

    def start_from(self, coefficients: Array) -> None:
        """These become the references. Corridors stay where they are."""
        self.offset = coefficients - self.reference + (0.0 if self.offset is None else self.offset)
        self.reference = coefficients

    def go_round(self, robots: Array, budget: Budget) -> bool:
        """Lead these robots' references round the obstacles. False if none had to be."""
        from .detours import detoured  # it loads more compiled code

        strides = self._paced.get(SPEED, np.full(len(self._problem), np.inf)) * self.span
        ways = detoured(self._problem, self.reference, robots, (self.free_end, strides), budget)
        if ways is not None:
            coefficients, self.free_end[:] = ways[0], np.minimum(ways[1], self.latest)
            self.start_from(coefficients)
            self._keep_to_pads(robots)
        return ways is not None

    def put_off(self, robots: Array, spans: Array) -> None:
        """They arrive so much later. A flight is slowed evenly, and a reference to follow stays."""
        problem, spans = self._problem, np.minimum(spans, self.latest - self.free_end[robots])
        self.free_end[robots] += spans
        self._delays[robots] += spans
        if len(flying := robots[~problem.follows[robots]]):
            limits = {limit: bounds[flying] for limit, bounds in self._paced.items()}
            self.reference[:, flying] = self._flown(
                Flights(problem.only(flying.tolist()), limits), flying
            )
        self._keep_to_pads(robots)

    def wait_until(self, robots: Array, ends: Array) -> None:
        """They keep their references, but are free to move until these spans."""
        spans = np.minimum(ends, self.latest) - self.free_end[robots]
        self.free_end[robots] += spans
        self._waits[robots] += spans

    def _keep_to_pads(self, robots: Array) -> None:
        """Bound them so that they only climb from a pad, and only descend to one."""
        problem, index = self._problem, np.arange(self.basis.size)[:, None]
        if not len(robots := robots[on_pads(problem)[:, robots].any(0)]):
            return
        pads, goals = on_pads(problem)[:, robots], (problem.goal - problem.start)[robots]
        cleared = (cleared_heights(problem) - problem.start[:, Z])[robots]
        first, last, stays = self._cruises(robots, goals, cleared)
        low, high = (np.tile(each[robots], (len(index), 1, 1)) for each in self._box)
        is_free = index < self.free_end[robots]
        cruises = ((index >= first) | ~pads[0]) & ((index <= last) | ~pads[1]) & is_free & ~stays
        low[..., Z] = np.where(cruises, np.minimum(cleared, high[..., Z]), low[..., Z])
        for pad, is_over in (
            (0 * goals, ((index <= first + _OVERLAP) & pads[0]) | stays),
            (goals, ((index >= last - _OVERLAP) & pads[1]) | (stays & ~is_free)),
        ):
            for corner in (low, high):
                corner[..., :Z] = np.where(is_over[..., None], pad[:, :Z], corner[..., :Z])
        self.low[:, robots], self.high[:, robots] = low, high

    def _cruises(self, robots: Array, goals: Array, cleared: Array) -> tuple[Array, Array, Array]:
        """The first and the last coefficient above the lift height, and who never leaves a pad."""
        problem, reference = self._problem, self.reference[:, robots]
        climbs = np.ceil(pad_times(problem, self._paced)[:, robots] / self.span).astype(int)
        soonest, latest = FIXED + climbs[0], self.free_end[robots] - 1 - climbs[1]
        is_aloft, (has_left, is_away) = (
            reference[..., Z] >= cleared,
            (
                np.linalg.norm((reference - pad)[..., :Z], axis=2) > PAD_RADIUS / 2
                for pad in (0, goals)
            ),
        )
        first = np.minimum(_first(is_aloft), _first(has_left) - _OVERLAP - 1)
        last = len(reference) - np.minimum(
            _first(is_aloft[::-1]) + 1, _first(is_away[::-1]) - _OVERLAP
        )
        last += (self._delays * problem.follows)[robots]
        stays = ~(has_left.any(0) | is_away.any(0))
        if self._effort.leaves_pads_early:
            return soonest, latest, stays
        return np.maximum(first, soonest), np.minimum(last, latest), stays


def _first(mask: Array) -> Array:
    return np.where(mask.any(0), mask.argmax(0), len(mask))
