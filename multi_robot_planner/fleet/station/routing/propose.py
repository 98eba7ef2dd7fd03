"""From a query to a proposal: the places to go to, the plan, and its conditions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....backends.choice import choose_backend
from ....model.plan import CERTIFIED, Plan
from ....model.problem import Problem
from ....model.scenario import Scenario
from ....model.settings import METHODS
from ....model.validation import xyz
from ....model.world import World
from ....planners.api import ENGINE, plan_problem, plan_variant
from ....planners.core.budget import Budget
from ....planners.core.feasibility import refuse_impossible_ends
from ....planners.core.strategy import Options
from ....planners.motion.lift import on_pads
from ....runtime.arrays import Array
from ....runtime.errors import InfeasibleError, InputError, NoPlanError, unknown
from ...protocol import Status
from ...references import rests
from ...right_of_way.timetable import Place
from ...snapshot import snapshot
from ..waypoints import Via
from .free_places import FreePlaces
from .headway import Headway
from .meetings import with_conditions
from .query import Proposal, Query, Situation, Trip
from .traffic import among, bodies_of

_LIVE_EFFORT = 0.2  # of the scenario's, since robots are waiting
_FROM_REST = ("tube", "decentralized")
_SAME_PLACE = 1e-6  # m


def propose(situation: Situation, query: Query, budget: Budget) -> Proposal:
    """Raises InputError if no other robots' moving could help, and otherwise NoPlanError."""
    if query.method not in METHODS:
        raise InputError(unknown("method", query.method, METHODS))
    problem, group = situation.problem, sorted(query.states)
    world = problem.world if query.obstacles is None else World(query.obstacles)
    world = world if situation.known is None else situation.known.world
    held = {j: each for j, each in situation.timetable.held.items() if j not in query.states}
    via, query = _within_reach(situation, query, world)
    targets = _targets(situation, query, world)
    obstacles = problem.scenario.obstacles if query.obstacles is None else query.obstacles
    starts = {i: query.states[i][0, :3] for i in group}
    left = rests(problem, starts, via)
    references = {i: each.reference for i, each in left.items()}
    scenario = snapshot(problem, query.states, targets, via, query.first, obstacles, references)
    statuses = [situation.statuses.get(i) for i in group]
    scenario = _as_followed(scenario, statuses)
    bodies = list(bodies_of(problem, held, situation.prediction, query.start, starts))
    task, traffic = among(scenario, world, bodies)
    method = "auto" if traffic else _method(query, task, situation.known is None)
    backend = choose_backend(query.backend, len(group))
    effort = _LIVE_EFFORT * scenario.planner.effort
    options = Options(ENGINE, method, backend, query.seed, None, traffic, effort, may_be_late=True)
    is_stage = situation.known is not None or method == "tube"
    try:
        if is_stage:
            found = _stage(situation, task, budget, options)
        else:
            task, found = _in_time(task, query.duration, budget, options)
    except InfeasibleError as error:
        refuse_impossible_ends(task.without_traffic)
        raise (NoPlanError(str(error)) if traffic else error) from None

    def weighed(whole: Plan) -> Proposal:
        result = whole.only(scenario.names) if traffic else whole
        result.certificate, result.source = whole.certificate, scenario
        result.tube, phases = whole.tube, dict(zip(group, whole.meetings, strict=False))
        phases |= {i: np.minimum(left[i].marks, result[problem.names[i]].duration) for i in left}
        if query.in_step or result.separation != CERTIFIED:
            return Proposal(result, targets, {}, (), result.duration, 0.0, phases)
        return with_conditions(situation, query, result, targets)._replace(phases=phases)

    if is_stage:
        return weighed(found)._replace(task=task)
    least_margins = np.array([each.least_margin if each else 0.0 for each in statuses])
    return Headway(task, budget, options, weighed).best(found, bodies, least_margins)


def _as_followed(scenario: Scenario, statuses: list[Status | None]) -> Scenario:
    """With no more acceleration than each robot says that it can follow."""
    robots = [
        replace(robot, max_accel=status.accel_within(robot.max_accel or np.inf))
        if status and status.max_accel > 0
        else robot
        for robot, status in zip(scenario.robots, statuses, strict=True)
    ]
    return (
        replace(scenario, robots=robots) if any(s and s.max_accel for s in statuses) else scenario
    )


def _stage(situation: Situation, task: Problem, budget: Budget, options: Options) -> Plan:
    """Every robot hears a tube, and knows no other goal than the scenario's."""
    from ....planners.compose.journey import next_stage  # these load more compiled code
    from ....planners.compose.unknown_world import stage_in_sight

    is_for_all = task.names == situation.problem.names
    knows_goals = is_for_all and np.allclose(task.goal, situation.problem.goal, 0, _SAME_PLACE)
    knows_goals &= situation.have_own_goals
    if situation.known is not None:
        options = options if is_for_all else replace(options, method="auto")
        return stage_in_sight(task, situation.known, budget, options, knows_goals)
    refuse_impossible_ends(task)
    stage = next_stage(task, budget, options)
    if stage.tube is not None and not (knows_goals or (is_for_all and stage.tube.is_open_ended)):
        stage.tube = None  # each is sent its own trajectory
    return stage


def _in_time(
    task: Problem, duration: float | None, budget: Budget, options: Options
) -> tuple[Problem, Plan]:
    """A plan that takes the duration if one turns up, and the task that it is for."""
    if duration is not None:
        timed, part = task.changed(duration=duration), budget.part(budget.left / 2)
        refuse_impossible_ends(task.without_traffic)
        if found := plan_variant(timed, part, options):
            return timed, found
    return task, plan_problem(task, budget, options)


def _within_reach(situation: Situation, query: Query, world: World) -> tuple[dict[int, Via], Query]:
    """A robot stops short of its first waypoint that is blocked for good, and waits near it."""
    via, trips = {i: trip.via for i, trip in query.trips.items()}, dict(query.trips)
    free, held = FreePlaces(situation.problem, world), situation.timetable.held
    for j in (held.keys() - trips.keys()).intersection(query.settled if any(via.values()) else ()):
        free.take(j, held[j])
    for i, trip in query.trips.items():
        for k, waypoint in enumerate(trip.via):
            place = np.array(xyz(waypoint.at))
            is_wide = waypoint.within > 2 * situation.problem.safe_radius[i]
            if not (is_wide or free.is_free(i, place, 1.0)):
                via[i], trips[i] = trip.via[:k], Trip(place, False, False)
                break
    return via, query._replace(trips=trips)


def _method(query: Query, task: Problem, is_known: bool) -> str:
    """One that starts from rest gives way to `auto`, also for pads and vertical moves."""
    method = task.scenario.planner.method if query.method == "auto" else query.method
    is_vertical = not all(trip.exact for trip in query.trips.values())
    if task.is_mission or (method in _FROM_REST and task.follows.any()):
        return "auto"
    if method in _FROM_REST and (is_vertical or task.moving or (is_known and on_pads(task).any())):
        return "auto"
    return method


def _targets(situation: Situation, query: Query, world: World) -> dict[int, Array]:
    """A goal that is blocked for good gives way to a place near it. Low drones choose first."""
    free, trips = FreePlaces(situation.problem, world), query.trips
    others = {j: held for j, held in situation.timetable.held.items() if j not in trips}
    for j in others.keys() & query.settled:
        free.take(j, others[j])
    # New goals that overlap each other are left to be refused.
    targets = {
        i: w.place for i, w in trips.items() if w.exact and w.is_new and free.is_free(i, w.place)
    }
    for i in sorted(trips, key=lambda i: i not in targets):
        if i in targets or (trips[i].exact and free.is_free(i, trips[i].place)):
            targets[i] = trips[i].place
            free.take(i, Place(0, 0, targets[i][None]))
    for j in others.keys() - set(query.settled):
        free.take(j, others[j])
    for i in sorted(trips.keys() - targets.keys(), key=lambda i: query.states[i][0, 2]):
        targets[i] = free.near(i, trips[i].place)
        free.take(i, Place(0, 0, targets[i][None]))
    return targets
