"""The rules for files that drones fly from, which are those of a plan and a few more."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.kinds import Quadrotor
from ..model.limits import Z
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.robot import Robot
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory, joined, standing
from ..model.validation import xyz
from .certificate import Certificate
from .certifier import certify, matched
from .mission import likely_spans
from .violation import Violation, in_order

FEWEST_PIECES, MOST_PIECES = 2, 31  # one row fails to load, and 31 fill a Crazyflie's memory
_PAUSE = 1.0  # s between two legs; no rule that is checked with it depends on how long it is
_SINGLE_PRECISION = 1e-4  # of a rule's unit, by which storing a sound file may break it
_OF_TIMING = (
    "duration",
    "corridor",
    "waypoint",
    "hold",
    "formation",
)  # how those kinds of violation begin

Legs = Mapping[str, Sequence[Trajectory]]


def as_drones(scenario: Scenario) -> Scenario:
    """Whoever flies from a drone's file has a floor and needs thrust, whatever its model."""

    def drone(robot: Robot) -> Robot:
        if robot.planar or robot.kind.airborne:
            return robot
        drone = replace(robot, model=Quadrotor.name, lift_height=robot.lift_height or None)
        ground = scenario.floor if isinstance(scenario.floor, float) else 0.0
        lowest = min(end[Z] for end in (robot.start, robot.goal) if end)
        is_on_pad = lowest < ground + robot.radius / 2
        return drone if is_on_pad else replace(drone, lift_height=robot.lift_height)

    floor = "auto" if scenario.floor is None else scenario.floor
    return replace(scenario, robots=list(map(drone, scenario.robots)), floor=floor)


def among_parked(scenario: Scenario, plan: Plan) -> tuple[Problem, Plan]:
    """As `matched`. Ground robots that the plan lacks never set off, and are only in the way."""
    parked = [robot for robot in scenario.robots if robot.planar and robot.name not in plan]
    if not parked:
        return matched(scenario, plan)
    heights, names = {xyz(robot.start)[Z] for robot in parked}, {robot.name for robot in parked}
    aloft = [[p for p in each.points if xyz(p)[Z] not in heights] for each in scenario.formations]
    robots = [robot for robot in scenario.robots if robot.name not in names]
    has_free = any(robot.goal is None for robot in robots)
    if not all(aloft):  # what the drones do in a formation of the others' alone is not known
        robots = [
            replace(r, goal=plan[r.name](plan.duration)[: len(r.start)].tolist())
            if r.goal is None and r.name in plan and not scenario.goals
            else r
            for r in robots
        ]
    theirs = replace(
        scenario,
        robots=[
            *robots,
            *(replace(robot, goal=robot.start, via=(), follow=None) for robot in parked),
        ],
        goals=scenario.goals if has_free else (),
        formations=[
            replace(each, points=points, colours=())
            for each, points in zip(scenario.formations, aloft, strict=True)
            if all(aloft)
        ],
    )
    still = {robot.name: standing([*xyz(robot.start), 0.0], plan.duration) for robot in parked}
    problem, whole = matched(theirs, Plan.of({**plan, **still}, plan.method))
    whole.formations = plan.formations
    # The last to arrive may be one of those who are not here.
    duration = problem.duration if plan.duration > (problem.duration or 0.0) else None
    is_traffic = np.arange(len(problem)) >= len(robots)
    return problem.changed(is_traffic=is_traffic, duration=duration), whole


def certify_legs(problem: Problem, plan: Plan, written: Legs, stored: Legs) -> Certificate:
    """Of Crazyswarm2's files, as they are written and as single precision holds them.

    `plan` has the motion of any robots without files.
    """

    def proved(legs: Legs) -> Certificate:
        whole = Plan.of({**plan, **{name: joined(own) for name, own in legs.items()}}, plan.method)
        flying = whole.pieces.only(np.arange(len(problem.without_traffic)))
        whole.formations = likely_spans(problem.formations, flying)
        return certify(problem, whole)

    certificate = proved(written)
    found = [*certificate.violations, *_unloadable(written)]
    others = [] if stored is written else [stored]
    if max(map(len, stored.values())) > 1:
        others.append(_started_together(stored))
        found += _overtaken_in_a_pause(problem, stored)
    seen = {(each.kind, each.robot, each.other) for each in found}
    for each in (each for legs in others for each in proved(legs).violations):
        is_new = (each.kind, each.robot, each.other) not in seen
        if is_new and each.amount > _SINGLE_PRECISION and not each.kind.startswith(_OF_TIMING):
            found.append(each)
    return replace(certificate, violations=in_order(found))


def _unloadable(legs: Legs) -> Iterator[Violation]:
    for name, own in legs.items():
        counts = [len(leg.durations) for leg in own]
        if wrong := [count for count in counts if not FEWEST_PIECES <= count <= MOST_PIECES]:
            yield Violation("pieces", name, None, 0.0, wrong[0])


def _started_together(legs: Legs) -> Legs:
    """Each robot waits at the end of a leg until all have finished, and have the next one."""
    waited: dict[str, list[Trajectory]] = {name: [] for name in legs}
    for k in range(max(map(len, legs.values()))):
        ways = {name: own[k] for name, own in legs.items() if k < len(own)}
        end = max(way.duration for way in ways.values()) + _PAUSE
        for name, way in ways.items():
            waited[name] += [way, standing(way(way.duration), end - way.duration)]
    return waited


def _overtaken_in_a_pause(problem: Problem, legs: Legs) -> Iterator[Violation]:
    """An upload takes a time that no file can say, so no obstacle may move from then on."""
    for name, own in legs.items():
        if own[1:] and (left := problem.world.moving.end - own[0].duration) > 0:
            yield Violation("pause", name, None, own[0].duration, left)
