"""The entry to the proof."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.compiled import kernel
from ..model.errors import InputError, listed
from ..model.plan import CERTIFIED, Pieces, Plan
from ..model.problem import TOUCH, Problem
from ..model.scenario import Scenario, assign_goals
from .ends import check_ends
from .motion import check_motion
from .pairs import check_pairs
from .violation import KINDS, OBSTACLE, ROBOT, Certificate, Violation

_MOST_RECORDED = 4096


def check(scenario: Scenario, plan: Plan) -> Certificate:
    """Prove a plan, made here or elsewhere, against a scenario in continuous time."""
    plan = in_scenario_order(scenario, plan)
    return certify(Problem(with_goals_of(scenario, plan)), plan)


def in_scenario_order(scenario: Scenario, plan: Plan) -> Plan:
    """The plan with its robots in the scenario's order. They must be the same robots."""
    names = scenario.names
    if list(plan) == names:
        return plan
    if missing := [name for name in names if name not in plan]:
        raise InputError(f"the plan has no trajectory for {listed(missing)}")
    if extra := sorted(set(plan) - set(names)):
        raise InputError(f"the plan moves robots that the scenario lacks: {listed(extra)}")
    return Plan.of({name: plan[name] for name in names}, plan.method, plan.separation)


def with_goals_of(scenario: Scenario, plan: Plan) -> Scenario:
    """Share out interchangeable goals as a plan, in the scenario's order, does."""
    return assign_goals(scenario, plan.pieces.points[plan.pieces.first[1:] - 1, -1, :3])


def certify(problem: Problem, plan: Plan) -> Certificate:
    """Prove a plan whose robots are in the problem's order."""
    times = _times(plan.pieces)
    violations = [
        *_check_curves(problem, plan.pieces, times, plan.separation == CERTIFIED),
        *_planes_out_of_bounds(problem),
        *check_ends(problem, plan.pieces, times),
    ]
    violations.sort(key=lambda violation: (KINDS.index(violation.kind), -violation.amount))
    return Certificate(tuple(violations), plan.separation)


def contacts(problem: Problem, pieces: Pieces) -> list[Violation]:
    """Only where robots meet each other, obstacles or the bounds, however they move."""
    none, nobody = np.full(len(problem), np.inf), np.zeros(len(problem), bool)
    free = problem.but(
        max_speed=none, max_accel=none, max_turn_rate=none, planar=nobody, unicycle=nobody
    )
    return _check_curves(free, pieces, _times(pieces), True)


def is_apart(robot: int, radius: Array, downwash: Array, pieces: Pieces) -> bool:
    """Whether one robot is proved clear of all the others, of whom only the bodies are known."""
    found = np.empty((_MOST_RECORDED, 5))
    count = check_pairs(radius, downwash, pieces, _times(pieces), found, 0)
    return count < len(found) and not (found[:count, 1:3] == robot).any()


def _check_curves(problem: Problem, pieces: Pieces, times: Array, pairs: bool) -> list[Violation]:
    found = np.empty((2 * _MOST_RECORDED, 5))
    count = check_motion(problem, pieces, times, found[:_MOST_RECORDED])
    if pairs and len(problem) > 1:
        count = check_pairs(problem.robot_radius, problem.downwash, pieces, times, found, count)
    return _worst_of_each(problem, found[:count])


def _times(pieces: Pieces) -> Array:
    """When each piece starts and ends."""
    times = np.empty((len(pieces.durations), 2))
    _piece_times(pieces.first, pieces.durations, times)
    return times


@kernel
def _piece_times(first: Array, durations: Array, times: Array) -> None:
    for robot in range(len(first) - 1):
        now = 0.0
        for piece in range(first[robot], first[robot + 1]):
            times[piece, 0] = now
            now += durations[piece]
            times[piece, 1] = now


def _planes_out_of_bounds(problem: Problem) -> list[Violation]:
    """A planar robot is proved to keep its plane, which must itself be within the bounds."""
    height = problem.start[:, 2]
    outside = np.maximum(problem.bounds[0, 2] - height, height - problem.bounds[1, 2])
    return [
        Violation("bounds", problem.names[i], None, 0.0, float(outside[i]))
        for i in np.flatnonzero(problem.planar & (outside > TOUCH))
    ]


def _worst_of_each(problem: Problem, found: Array) -> list[Violation]:
    worst: dict[tuple[str, str, str | None], Violation] = {}
    for kind, robot, other, time, amount in found[np.argsort(-found[:, 4])].tolist():
        name = None
        if kind == ROBOT:
            name = problem.names[int(other)]
        elif kind == OBSTACLE:
            name = problem.world.describe(int(other))
        key = KINDS[int(kind)], problem.names[int(robot)], name
        if key not in worst:
            worst[key] = Violation(*key, time, amount)
    return list(worst.values())
