"""`plan`, the one door: nothing leaves it without a certificate."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np

from ..backends.choice import choose_backend
from ..certify.ends import DURATION_TOLERANCE
from ..model.arrivals import arrival_times
from ..model.limits import YAW
from ..model.pieces import Pieces
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.robot import table_of
from ..model.scenario import Scenario, assign_goals
from ..model.settings import METHODS
from ..model.validation import number, xyz
from ..runtime.arrays import Array
from ..runtime.compile_ahead import compiling_ahead
from ..runtime.errors import (
    CancelledError,
    InfeasibleError,
    InputError,
    NoPlanError,
    listed,
    unknown,
)
from .compose.followers import plan_mixed
from .compose.last_steps import finished_plan
from .compose.trackability import UnflyableError, flyable
from .core.budget import Budget, OutOfTimeError, Progress, failure_ignored
from .core.feasibility import refuse_impossible_ends, time_shortage
from .core.gate import Gate
from .core.strategy import Engine, Options
from .core.support import arrives_earliest, refuse_unsupported
from .motion.timing import HEADROOM, turn_rate, turns
from .policy import propose

_ADVICE_TIME = 3.0  # s spent on finding a duration that would do
_ADVICE_STEP = 1.02  # between the durations tried, which are then rounded up to 0.1 s
_TIME_LIMIT, _TIME_PER_ROBOT = 20.0, 0.01  # s
_WAYPOINTS_PER_LEG, _SECONDS_PER_LEG = 20, 60.0
_CORRIDOR_HINT = "; a wider corridor may help"
_SAME_PLACE = 1e-9  # m
_PAUSE, _SHORTEST_TURN = 1.0, 0.1  # s that a plan lasts in which no robot leaves its place


@compiling_ahead("plan")
def plan(
    scenario: Scenario,
    method: str = "auto",
    backend: str = "auto",
    seed: int = 0,
    *,
    time_limit: float | None = None,
    warm_start: Plan | None = None,
    progress: Progress | None = None,
    keep: Plan | None = None,
) -> Plan:
    """Plan a scenario and prove the plan. The same seed gives the same plan.

    While a plan is being improved, the time limit, a cancellation or Ctrl-C returns the best yet.

    Args:
        scenario: What to plan.
        method: "batch", "joint", "decentralized" or "tube". "auto" takes the scenario's.
        backend: "cpu", "cuda", or "auto" for a GPU if there is one and the fleet is large.
        seed: A whole number from 0. Its plan repeats unless time runs short.
        time_limit: In s, not counting compilation. It defaults to 20, plus 1 for every 100 robots,
            and that again for each formation, and for every 20 waypoints or 60 s of reference of
            one robot.
        warm_start: An earlier plan to begin from.
        progress: Called with a line of text about ten times a second. It cancels the work by
            returning False.
        keep: A plan whose robots stay on their trajectories. The others are planned round them.

    Returns:
        A certified `Plan`.

    Raises:
        InputError: An argument is malformed.
        InfeasibleError: The scenario evidently has no solution.
        NoPlanError: None was found.
    """
    if method not in METHODS:
        raise InputError(unknown("method", str(method), METHODS))
    if scenario.jobs:
        cause = "jobs are planned as they come, so they have no one plan"
        raise InputError(f"{cause}; simulate them, or give them to a live fleet", "jobs")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")
    if time_limit is None:
        time_limit = usual_time_limit(len(scenario.robots)) * _legs(scenario)
    budget = Budget(number("time_limit", time_limit, 1e-6), progress)
    for name, given in (("warm_start", warm_start), ("keep", keep)):
        if not isinstance(given, Plan | None):
            raise InputError(f"{name} must be a Plan, not {type(given).__name__}")
    method = scenario.planner.method if method == "auto" else method
    chosen = choose_backend(backend, len(scenario.robots))
    options = Options(ENGINE, method, chosen, seed, warm_start, keep, scenario.planner.effort)
    try:
        result = _plan_scenario(scenario, budget, options)
    except (InfeasibleError, NoPlanError) as error:
        if type(error) is not InfeasibleError and any(each.corridor for each in scenario.robots):
            error.args = (f"{error}{_CORRIDOR_HINT * (not isinstance(error, CancelledError))}",)
        if scenario.caveat and not isinstance(error, CancelledError):
            error.args = (f"{error}. {scenario.caveat}",)
        raise
    result.source = scenario
    return result


def _plan_scenario(scenario: Scenario, budget: Budget, options: Options) -> Plan:
    if scenario.formations:
        from .compose.formations import plan_formations

        return plan_formations(scenario, budget, options)
    whole = scenario if options.keep is None else _with_kept_goals(scenario, options.keep)
    return plan_problem(Problem(assign_goals(whole, spend=budget.spend)), budget, options)


def usual_time_limit(robots: int) -> float:
    return _TIME_LIMIT + robots * _TIME_PER_ROBOT


def _legs(scenario: Scenario) -> float:
    """How many usual time limits a mission gets."""
    table = table_of(scenario.robots)
    waypoints, seconds = (float(table[key].max()) for key in ("waypoints", "follows_for"))
    return (
        1 + len(scenario.formations) + waypoints / _WAYPOINTS_PER_LEG + seconds / _SECONDS_PER_LEG
    )


def _with_kept_goals(scenario: Scenario, keep: Plan) -> Scenario:
    """Of interchangeable goals, each kept robot takes the one that it ends at."""
    if strangers := sorted(set(keep) - set(scenario.names)):
        raise InputError(
            f"the plan to keep moves robots that the scenario lacks: {listed(strangers)}"
        )
    if not scenario.goals:
        return scenario
    robots, goals = list(scenario.robots), list(scenario.goals)
    places = np.array([xyz(goal) for goal in goals])
    for i, robot in enumerate(robots):
        if robot.goal is None and robot.name in keep:
            k = int(
                np.linalg.norm(
                    places - keep[robot.name].control_points[-1, -1, :3], axis=1
                ).argmin()
            )
            robots[i] = replace(robot, goal=places[k, : len(robot.start)].tolist())
            places[k] = np.inf
    left = [goal for goal, place in zip(goals, places, strict=True) if np.isfinite(place[0])]
    needed = any(robot.goal is None for robot in robots)
    return replace(scenario, robots=robots, goals=left if needed else ())


def plan_problem(problem: Problem, budget: Budget, options: Options) -> Plan:
    refuse_unsupported(options.method, problem, options.keep is not None)
    refuse_impossible_ends(problem.without_traffic)
    return finished_plan(problem, budget, options, _solve)


def _solve(problem: Problem, budget: Budget, options: Options) -> Plan:
    is_free = ~np.isin(np.arange(len(problem)), options.kept(problem))
    if problem.follows[is_free].any():
        if options.method == "auto" and not problem.follows[is_free].all():
            return plan_mixed(problem, budget, options, _solve)
    elif problem.is_mission:
        from .compose.waypoints import plan_waypoints  # it loads more compiled code

        return plan_waypoints(problem, budget, options)
    return plan_leg(problem, budget, options)


def plan_leg(problem: Problem, budget: Budget, options: Options) -> Plan:
    """From the starts straight on to the goals, which have been checked."""
    if shortage := time_shortage(problem.without_traffic):
        raise InfeasibleError(shortage + _advice(problem, budget, options, None))
    gate = _attempt(problem, budget, options)
    if gate.best is None:
        advice = _advice(problem, budget, options, min(gate.too_slow))
        raise NoPlanError(f"no plan found that takes {problem.duration:g} s{advice}")
    try:
        found = flyable(problem, gate.best, budget, options, _quietly)
    except UnflyableError as error:
        advice = _advice(problem, budget, options, problem.duration) if problem.duration else ""
        raise UnflyableError(f"{error}{advice}") from None
    if gate.improve and found is gate.best:
        return gate.improve(found)
    return _improved(problem, found, budget, options)


def plan_variant(problem: Problem, budget: Budget, options: Options) -> Plan | None:
    """As `plan_problem`, for a stricter form of one that it has solved. None if it finds none."""
    with failure_ignored():
        return finished_plan(problem, budget, replace(options, advises=False), _solve)
    return None


def _improved(
    problem: Problem, found: Plan, budget: Budget, options: Options, late: Array | None = None
) -> Plan:
    if not (options.effort and arrives_earliest(options.method, problem)) or problem.follows.all():
        return found
    gate = Gate(problem)
    _submit_warm_start(gate, options)
    if gate.best is not None:
        found = min(found, gate.best, key=lambda each: arrival_times(each.pieces).sum())
    with budget.optional():
        from .methods.earliest import improved  # it loads more compiled code

        return improved(problem, found, budget, options, late=late)
    return found


ENGINE = Engine(plan_leg, propose, _improved)


def _quietly(problem: Problem, budget: Budget, options: Options) -> Plan | None:
    if not time_shortage(problem.without_traffic):
        with failure_ignored():
            return _attempt(problem, budget, options).best
    return None


def _attempt(problem: Problem, budget: Budget, options: Options) -> Gate:
    """A gate that holds a plan, or has at least seen one that is too slow."""
    gate = Gate(problem, options.kept(problem))
    try:
        _propose(gate, budget, options)
    except CancelledError:
        raise
    except NoPlanError as error:
        if gate.best is None and not (gate.too_slow and isinstance(error, OutOfTimeError)):
            raise
    return gate


def _submit_warm_start(gate: Gate, options: Options) -> None:
    """What is left of an earlier plan may do as it is. Then the planners can only better it."""
    problem, earlier = gate.problem, options.warm_start
    if earlier is None or options.keep is not None or options.method == "tube":
        return
    if problem.follows.any():  # a safe plan need not be near these references
        return
    if set(problem.names) <= set(earlier):
        rest = earlier.only(problem.names)
        if abs(rest.duration - (problem.duration or rest.duration)) <= DURATION_TOLERANCE:
            gate.submit_whole(Plan(problem.names, rest.pieces, earlier.method))


def _propose(gate: Gate, budget: Budget, options: Options) -> None:
    if options.keep is None and _stays(gate):
        gate.improve = lambda plan: plan
        return
    _submit_warm_start(gate, options)
    propose(gate, budget, options)


def _stays(gate: Gate) -> bool:
    """Whether the fleet is at its goals, and it will do for each robot to turn on the spot."""
    problem = gate.problem
    is_there = np.abs(problem.goal - problem.start).max() <= _SAME_PLACE
    if problem.moving or problem.follows.any() or not is_there:
        return False
    first, turn = turns(problem)
    poses = np.column_stack([problem.start, first])[:, None, None].repeat(2, axis=2)
    poses[:, 0, 1, YAW] += turn * problem.unicycle
    takes = float((np.abs(turn) / (HEADROOM * turn_rate(problem)) * problem.unicycle).max())
    pause = np.array([problem.duration or max(takes, _SHORTEST_TURN if takes else _PAUSE)])
    return gate.submit(Pieces.in_step(pause, poses), "stay") and gate.best is not None


def _advice(problem: Problem, budget: Budget, options: Options, quickest: float | None) -> str:
    """A duration with which this same call is seen to succeed, if one turns up in time."""
    if not options.advises:
        return ""
    budget = budget.part(budget.elapsed + _ADVICE_TIME)
    try:
        if quickest is None and (
            free := _attempt(problem.changed(duration=None), budget, options).best
        ):
            quickest = free.duration
        duration = quickest or 1.0
        while True:
            duration = math.ceil(duration * _ADVICE_STEP * 10) / 10
            longer = problem.changed(duration=duration)
            if found := _attempt(longer, budget, options).best:
                with suppress(UnflyableError):
                    flyable(longer, found, budget, options, _quietly)
                    return f"; a duration of {duration:g} s would do"
    except CancelledError:
        raise
    except NoPlanError as error:
        if quickest is not None and quickest != problem.duration:
            return f"; the quickest plan found takes {quickest:.4g} s"
        return "" if isinstance(error, OutOfTimeError) else f"; besides, {error}"
