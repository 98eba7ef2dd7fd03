"""From a certified plan to routes with their conditions, and what waiting those will cost."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ....geometry.broad_phase import overlapping_pairs
from ....geometry.shapes import TALL
from ....model.plan import Plan
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...protocol import Status
from ...right_of_way.conflicts import Passage, Spacing
from ...right_of_way.precedence import EXIT, NO_CONDITIONS, conditions_between, conditions_near
from ...right_of_way.prediction import Position, predict
from ...right_of_way.route import PHASE, SPEED, Route, braking_on, track_of
from ...right_of_way.run_off import run_off
from ...right_of_way.timetable import Meeting, Place, Reservation
from .query import Proposal, Query, Situation

_WITNESSES = 2
_PERIOD = 0.05  # s between a robot's commands, for its run-off
_CANDIDATE = 2**53 - 1  # the id of a plan that is only being weighed


def with_conditions(
    situation: Situation, query: Query, plan: Plan, targets: Mapping[int, Array]
) -> Proposal:
    prediction, group = situation.prediction, sorted(query.states)
    routes, passages, positions = {}, {}, dict(prediction.positions)
    for k, i in enumerate(group):
        routes[i] = route = _reservation(situation, query, i, Route(0, plan.pieces.trajectory(k)))
        phases = route.track[:, PHASE]
        times = query.start + phases
        positions[i] = Position(0.0, 0.0, 0.0, query.start)
        if query.branch is not None and i in prediction.routes:
            before, (phase, cleared, pace, *_) = phases < 0, prediction.positions[i]
            times[before] = prediction.times(i, phases[before] + query.branch)
            positions[i] = Position(phase - query.branch, cleared - query.branch, pace)
        passages[i] = Passage(route.track, times, route.braking)
    old = {j: prediction.passage(j) for j in prediction.routes if j not in routes}
    meetings = meetings_of(situation.problem, situation.timetable.held, old, passages)
    timetable = situation.timetable.copy()
    timetable.offer(_CANDIDATE, routes, meetings)
    for i in group:
        timetable.confirm(i)
    outcome = predict(timetable, positions, situation.reports, 0)
    duration = max(outcome.rest_time(i) for i in group) - query.start
    cost = sum(map(outcome.rest_time, outcome.routes)) - len(group) * query.start
    cost -= sum(prediction.rest_time(j) for j in prediction.routes if j not in routes)
    if outcome.blockers.keys() - prediction.blockers.keys():
        cost += outcome.horizon * len(outcome.routes)
    return Proposal(plan, targets, routes, meetings, max(duration, plan.duration), cost)


def _reservation(situation: Situation, query: Query, robot: int, route: Route) -> Reservation:
    before = situation.prediction.routes.get(robot)
    branch = None
    if query.branch is not None and before is not None:
        branch = before, situation.prediction.positions[robot].cleared, query.branch
    return reserved(
        situation.problem, situation.statuses, situation.witnesses, robot, route, branch
    )


def reserved(
    problem: Problem,
    statuses: Mapping[int, Status],
    witnesses: Collection[int],
    robot: int,
    route: Route,
    branch: tuple[Reservation, float, float] | None,
) -> Reservation:
    """`branch` is the route before, and the phases between which the robot still follows that."""
    status, phase = statuses.get(robot), branch[2] if branch else None
    route = branch[0].route.branched(0, *branch[1:], route.curve) if branch else route
    lag = status.response_time if status else problem.scenario.planner.response_time
    track = track_of(route, float(problem.radius[robot]), lag)
    accel, hold = (
        float(problem.max_accel[robot]),
        (status.driver_timeout if status else 0) + _PERIOD,
    )
    braking = braking_on(track, status.accel_within(accel) if status else accel, hold, lag)
    kept = branch[0].witnesses if branch else ()
    if kept:  # it may hold either list
        return Reservation(route, track, braking, 0.0, phase, kept)
    here = track[0, :3].tolist()
    others = sorted(
        set(witnesses) - {robot}, key=lambda j: math.dist(statuses[j].state[:3].tolist(), here)
    )
    return Reservation(route, track, braking, 0.0, phase, tuple(others[:_WITNESSES]))


def meetings_of(
    problem: Problem,
    held: Mapping[int, Reservation | Place],
    old: Mapping[int, Passage],
    new: Mapping[int, Passage],
) -> list[Meeting]:
    """Of the new routes with each other, with the `old` ones, and with the robots that stand."""
    places = {j: each for j, each in held.items() if isinstance(each, Place) and j not in old}
    owners, found = [*new, *old, *places], []
    boxes = [_box(problem, i, each) for own in (new, old) for i, each in own.items()]
    boxes += [_place_box(problem, j, each) for j, each in places.items()]
    pairs = overlapping_pairs(np.array([[np.append(*each) for each in boxes]]))[1]
    for a, b in sorted(pairs[pairs[:, 0] < len(new)].tolist()):
        i, j = owners[a], owners[b]
        if i == j:
            continue
        if b >= len(new) + len(old):
            found.append(_passing(problem, (i, j), new[i], places[j], j not in new))
            continue
        rows = conditions_between(
            new[i], (new if b < len(new) else old)[j], Spacing.of(problem, i, j)
        )
        found.append(
            Meeting(i, j, None, *rows[:2]) if b < len(new) else Meeting(i, j, held[j].id, *rows)
        )
    return [each for each in found if len(each.mine)]


def _place_box(problem: Problem, robot: int, place: Place) -> tuple[Array, Array]:
    reach = problem.safe_radius[robot] + place.spread + np.array([0, 0, TALL * place.is_column])
    return place.points.min(0) - reach, place.points.max(0) + reach


def _passing(
    problem: Problem, pair: tuple[int, int], mine: Passage, place: Place, stays: bool
) -> Meeting:
    """A robot that `stays` was planned round, and listens until the other has passed."""
    spacing = place.spacing(problem, *pair)
    rows = conditions_near(mine.track, mine.braking, place.points, spacing, stays)
    if not len(rows) or not stays or place.is_guess:
        return Meeting(*pair, place.id, rows, NO_CONDITIONS)
    return Meeting(*pair, place.id, rows, np.array([[-np.inf, np.inf, 1.0, rows[-1, EXIT]]]))


def _box(problem: Problem, robot: int, passage: Passage) -> tuple[Array, Array]:
    """Round all that a passage's conditions can have to do with."""
    track = passage.track
    reach = run_off(track[:, SPEED].max(), passage.braking) + 2 * problem.safe_radius[robot]
    pad = reach * np.array([1.0, 1.0, problem.downwash.max()])
    return track[:, :3].min(0) - pad, track[:, :3].max(0) + pad
