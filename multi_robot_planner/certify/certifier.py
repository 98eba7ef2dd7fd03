"""The entry to the proof."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..model.margins import Bodies
from ..model.pieces import Pieces
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario, assign_goals
from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed
from .certificate import Certificate
from .deviation import left_corridors
from .ends import check_ends
from .floor import check_floor
from .mission import missed_formations, missed_waypoints
from .motion import check_bounds, check_limits, check_planes
from .obstacles import check_obstacles
from .pairs import check_pairs
from .proof import AMOUNT, MOST_FINDINGS, OTHER, WHO, Curves, Proof
from .thrust import check_thrust
from .unicycle import check_unicycles
from .violation import KINDS, OBSTACLE, ROBOT, Violation, in_order

Part = Callable[[Problem, Curves, Proof], None]


def check(scenario: Scenario, plan: Plan, *, open_loop: bool = True) -> Certificate:
    """Prove a plan, made here or elsewhere, against a scenario in continuous time.

    Args:
        scenario: The robots, the obstacles and the limits to hold it to.
        plan: A trajectory for each of those robots.
        open_loop: False lets a "by_controller" plan leave the distance between its robots to the
            controllers. Otherwise every plan must keep them apart itself.

    Returns:
        A `Certificate`, which is true if the plan is proved.
    """
    return certify(*matched(scenario, plan), open_loop)


def matched(scenario: Scenario, plan: Plan) -> tuple[Problem, Plan]:
    """The problem that a plan is held to, and the plan in that problem's order."""
    plan = _in_scenario_order(scenario, plan)
    ends = plan.pieces.last_poses()[:, :3]
    problem = Problem(assign_goals(scenario, ends))
    return problem.ending_at(ends) if scenario.formations else problem, plan


def _in_scenario_order(scenario: Scenario, plan: Plan) -> Plan:
    """The plan with its robots in the scenario's order. They must be the same robots."""
    names = scenario.names
    if list(plan) == names:
        return plan
    ordered = plan.only(names)
    if extra := sorted(set(plan) - set(names)):
        raise InputError(f"the plan moves robots that the scenario lacks: {listed(extra)}")
    return ordered


def certify(problem: Problem, plan: Plan, open_loop: bool = False) -> Certificate:
    """Prove a plan whose robots are in the problem's order."""
    separation = CERTIFIED if open_loop else plan.separation
    curves = Curves.of(plan.pieces)
    violations = _prove(problem, curves, _SURROUNDINGS + _MOTION, separation == CERTIFIED)
    planned = problem.without_traffic
    own = curves.leading(len(planned))
    violations += left_corridors(planned, own)
    if planned.is_mission:
        violations += [
            *missed_waypoints(planned, own),
            *missed_formations(planned, own, plan.formations),
        ]
    return Certificate(in_order(violations), separation, (planned, own))


def contacts(problem: Problem, pieces: Pieces, with_surroundings: bool = True) -> list[Violation]:
    """Only where robots meet each other or their surroundings, however they move."""
    return _prove(problem, Curves.of(pieces), _SURROUNDINGS if with_surroundings else (), True)


def is_apart(robot: int, bodies: Bodies, pieces: Pieces) -> bool:
    """Whether one robot is proved clear of all the others, of whom only the bodies are known."""
    curves = Curves.of(pieces)
    proof = Proof.about(curves)
    check_pairs(bodies, curves, proof)
    found = proof.take()
    return len(found) < MOST_FINDINGS and not (found[:, [WHO, OTHER]] == robot).any()


def _check_obstacles(problem: Problem, curves: Curves, proof: Proof) -> None:
    check_obstacles(problem.world, problem.bodies, curves, proof)


_SURROUNDINGS = (_check_obstacles, check_bounds, check_floor)
_MOTION = (check_planes, check_limits, check_thrust, check_unicycles, check_ends)


def _prove(problem: Problem, curves: Curves, parts: Sequence[Part], pairs: bool) -> list[Violation]:
    """Traffic matters only to the pairs."""
    proof, found, planned = Proof.about(curves), [], problem.without_traffic
    own_curves = curves.leading(len(planned))
    for part in parts:
        part(planned, own_curves, proof)
        found.append(proof.take())
    if pairs:
        check_pairs(problem.bodies, curves, proof, len(planned))
        found.append(proof.take())
    return _worst_of_each(problem, np.concatenate(found))


def _worst_of_each(problem: Problem, found: Array) -> list[Violation]:
    worst: dict[tuple[str, str, str | None], Violation] = {}
    for kind, robot, other, time, amount in found[np.argsort(-found[:, AMOUNT])].tolist():
        name = None
        if kind == ROBOT:
            name = problem.names[int(other)]
        elif kind == OBSTACLE:
            name = problem.world.describe(int(other))
        key = KINDS[int(kind)], problem.names[int(robot)], name
        if key not in worst:
            worst[key] = Violation(*key, time, amount)
    return list(worst.values())
