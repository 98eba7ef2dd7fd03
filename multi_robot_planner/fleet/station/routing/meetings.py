"""From a certified plan to routes with their conditions, and what waiting those will cost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ....geometry.broad_phase import overlapping_pairs
from ....model.plan import Plan
from ....model.problem import Problem
from ....runtime.arrays import Array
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
    meetings = [each for each in _meetings(situation, passages) if len(each.mine)]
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
    problem, status, branch = situation.problem, situation.statuses.get(robot), None
    before = situation.prediction.routes.get(robot)
    if query.branch is not None and before is not None:
        cleared, branch = situation.prediction.positions[robot].cleared, query.branch
        route = before.route.branched(0, cleared, branch, route.curve)
    lag = status.response_time if status else problem.scenario.planner.response_time
    track = track_of(route, float(problem.radius[robot]), lag)
    accel, hold = (
        float(problem.max_accel[robot]),
        (status.driver_timeout if status else 0) + _PERIOD,
    )
    braking = braking_on(track, status.accel_within(accel) if status else accel, hold, lag)
    if branch is not None and before is not None and before.witnesses:  # it may hold either list
        return Reservation(route, track, braking, 0.0, branch, before.witnesses)
    others = [j for j in situation.witnesses if j != robot]
    others.sort(key=lambda j: np.linalg.norm(situation.statuses[j].state[:3] - track[0, :3]))
    return Reservation(route, track, braking, 0.0, branch, tuple(others[:_WITNESSES]))


def _meetings(situation: Situation, new: Mapping[int, Passage]) -> Iterator[Meeting]:
    problem, prediction = situation.problem, situation.prediction
    old = {j: prediction.passage(j) for j in prediction.routes if j not in new}
    boxes = {i: _box(problem, i, each) for i, each in {**new, **old}.items()}

    def between(i: int, j: int, theirs: Passage) -> tuple[Array, Array, Array]:
        return conditions_between(new[i], theirs, Spacing.of(problem, i, j))

    _, pairs = overlapping_pairs(np.array([[np.append(*boxes[i]) for i in new]]))
    for i, j in sorted(np.array(list(new))[pairs].tolist()):
        yield Meeting(i, j, None, *between(i, j, new[j])[:2])
    for j, held in situation.timetable.held.items():
        if j in old:
            near = (i for i in new if _overlap(boxes[i], boxes[j]))
            yield from (Meeting(i, j, held.id, *between(i, j, old[j])) for i in near)
        elif isinstance(held, Place):
            reach = (
                problem.safe_radius[j]
                + held.spread
                + np.array([0, 0, np.inf if held.is_column else 0])
            )
            box = held.points.min(0) - reach, held.points.max(0) + reach
            near = (i for i in new if i != j and _overlap(boxes[i], box))
            yield from (_passing(problem, (i, j), new[i], held, j not in new) for i in near)


def _passing(
    problem: Problem, pair: tuple[int, int], mine: Passage, place: Place, stays: bool
) -> Meeting:
    """A robot that `stays` was planned round, and listens until the other has passed."""
    spacing = place.spacing(problem, *pair)
    rows = conditions_near(mine.track, mine.braking, place.points, spacing, stays)
    if not len(rows) or not stays or place.is_guess:
        return Meeting(*pair, place.id, rows, NO_CONDITIONS)
    return Meeting(*pair, place.id, rows, np.array([[-np.inf, np.inf, 1.0, rows[-1, EXIT]]]))


def _overlap(a: tuple[Array, Array], b: tuple[Array, Array]) -> bool:
    return bool(((a[0] <= b[1]) & (a[1] >= b[0])).all())


def _box(problem: Problem, robot: int, passage: Passage) -> tuple[Array, Array]:
    """Round all that a passage's conditions can have to do with."""
    track = passage.track
    reach = run_off(track[:, SPEED].max(), passage.braking) + 2 * problem.safe_radius[robot]
    pad = reach * np.array([1.0, 1.0, problem.downwash.max()])
    return track[:, :3].min(0) - pad, track[:, :3].max(0) + pad
