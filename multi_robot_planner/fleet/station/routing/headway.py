"""Wider margins than the scenario's, where there is room, so that robots wait less."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....certify.certifier import contacts
from ....geometry.broad_phase import close_pairs
from ....model.plan import Plan
from ....model.problem import Problem
from ....planners.api import plan_variant
from ....planners.core.budget import Budget
from ....planners.core.strategy import Options
from ....runtime.arrays import Array
from ...right_of_way.route import SPEED
from ...right_of_way.run_off import run_off
from .query import Proposal
from .traffic import Body

# Extra margin, as a share of a robot's run-off: to try first, and then if that was or was not best.
_FIRST_SHARE, _IF_BEST, _IF_NOT = 0.15, (0.25,), (0.07, 0.035)
_MOST_HEADWAY = 2.5  # radii
_OF_SPACING = 0.9  # of the room between usual neighbours at their starts and goals
_LEAST_KEPT = 0.3  # of a headway, however little room that is
_TOLERATED_DELAY, _TOLERATED_DETOUR = 0.1, 0.25  # of a plan's own time, and of the quickest plan's
_WORTH_SEEKING = 0.15  # of the flight's time, that may be spent on seeking a better headway
# One try takes at most so many times what the first plan took, or a share of the delay, or s.
_TRY_FACTOR, _TRY_SHARE, _SHORTEST_TRY = 5.0, 0.05, 0.15
_BERTH, _OVER_LEAST = 1.0, 1.5  # radii, and times a least margin


class Headway:
    """`weigh` predicts how a plan for the task would be flown."""

    def __init__(
        self, task: Problem, budget: Budget, options: Options, weigh: Callable[[Plan], Proposal]
    ) -> None:
        self._task, self._budget, self._options, self._weigh = task, budget, options, weigh
        self._seconds = max(_TRY_FACTOR * budget.elapsed, _SHORTEST_TRY)

    def best(self, found: Plan, bodies: list[Body], least_margins: Array) -> Proposal:
        """The plan that was found, or one that is expected to be flown sooner."""
        wary = _with_berths(self._task, bodies, least_margins)
        if wary is not self._task and contacts(wary, found.pieces) and (wider := self._try(wary)):
            self._task, found = wary, wider
        first = self._weigh(found)
        self._seconds = max(self._seconds, _TRY_SHARE * (first.duration - first.plan.duration))
        if not first.routes or _is_good(first, first):
            return first
        best = self._better(first, first, _FIRST_SHARE)
        is_direct = _by_clock(best) < (1 + _TOLERATED_DETOUR) * _by_clock(first)
        for share in _IF_BEST if best is not first and is_direct else _IF_NOT:
            if _is_good(best, first) or self._budget.elapsed > _WORTH_SEEKING * best.duration:
                break
            best = self._better(best, first, share)
        return best

    def _better(self, best: Proposal, first: Proposal, share: float) -> Proposal:
        other = self._try(self._task.changed(margin=self._task.margin + self._extra(first, share)))
        return min(best, self._weigh(other), key=lambda each: each.cost) if other else best

    def _try(self, task: Problem) -> Plan | None:
        return plan_variant(task, self._budget.part(self._seconds), self._options)

    def _extra(self, first: Proposal, share: float) -> Array:
        """A lone robot leaves all of it to the traffic, so that it still fits between obstacles."""
        task, routes, extra = self._task, list(first.routes.values()), np.zeros(len(self._task))
        lengths = np.array([run_off(each.track[:, SPEED].max(), each.braking) for each in routes])
        own = np.minimum(share * lengths, _MOST_HEADWAY * task.radius[: len(routes)])
        if len(routes) > 1:
            room = _OF_SPACING * _room_at_ends(task.without_traffic, own)
            extra[: len(routes)] = np.clip(room, _LEAST_KEPT * own, own)
        if traffic := self._options.keep:
            moves = np.diff(traffic.pieces.first) > 1
            extra[len(routes) :] = moves * own.max() * (1 if len(routes) > 1 else 2)
        return extra


def _by_clock(proposal: Proposal) -> float:
    return float(proposal.plan.pieces.arrivals().sum())


def _is_good(best: Proposal, first: Proposal) -> bool:
    most = min((1 + _TOLERATED_DELAY) * _by_clock(best), (1 + _TOLERATED_DETOUR) * _by_clock(first))
    return best.cost < most


def _room_at_ends(task: Problem, wanted: Array) -> float:
    """The extra margin that most robots have room for. Those that lack it keep less all the way."""
    room = np.full(len(task), np.inf)
    for ends in (task.start, task.goal):
        i, j, distance = close_pairs(ends, task.safe_radius + wanted, task.downwash)
        each = (distance - task.safe_radius[i] - task.safe_radius[j]) / 2
        np.minimum.at(room, np.append(i, j), np.tile(each, 2))
    return float(np.sort(room)[len(room) // 3])


def _with_berths(task: Problem, bodies: list[Body], least_margins: Array) -> Problem:
    """A robot that nobody controls may drift, and a moving obstacle waits for nobody.

    Localisation can use up all of a ground robot's least margin, which leaves none for tracking.
    """
    own = slice(len(least_margins))
    lacking = (_OVER_LEAST * least_margins * task.planar[own] - task.margin[own]).clip(0)
    extra = np.append(lacking, [_BERTH * each.radius * each.is_guess for each in bodies])
    if extra.any():
        task = task.changed(margin=task.margin + extra)
    if len(task.world.moving.shapes):
        world = task.world.with_larger_movers(_BERTH * float(task.radius.min()))
        ends = (task.start, 0.0), (task.goal, np.inf)
        if not any(
            (world.close(at, task.radius, time)[1] >= len(world.shapes)).any() for at, time in ends
        ):
            task = task.changed(world=world)
    return task
