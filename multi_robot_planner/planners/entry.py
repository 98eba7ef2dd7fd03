"""`plan`, the one door: nothing leaves it without a certificate."""

from __future__ import annotations

import math
from numbers import Integral

import numpy as np

from ..backends.choice import choose_backend
from ..model.errors import CancelledError, InfeasibleError, InputError, NoPlanError, listed, unknown
from ..model.plan import Pieces, Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.settings import METHODS
from ..model.validation import number
from .budget import Budget, OutOfTimeError, Progress
from .feasibility import refuse_impossible_ends, time_shortage
from .gate import Gate
from .holonomic import plan_holonomic
from .options import Options

_ADVICE_TIME = 3.0  # s spent on finding a duration that would do


def plan(
    scenario: Scenario,
    method: str = "auto",
    backend: str = "auto",
    seed: int = 0,
    *,
    time_limit: float | None = None,
    warm_start: Plan | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Plan a scenario and prove the plan. The same seed gives the same plan.

    `time_limit` is in seconds, not counting compilation; it defaults to 20, plus 1 for every 100
    robots. `warm_start` is an earlier plan to begin from. `progress` is called with a line of text
    about ten times a second, and cancels the work by returning False.

    Raises InputError for bad arguments, InfeasibleError for a scenario that evidently has no
    solution, and NoPlanError if none was found.
    """
    if method not in METHODS:
        raise InputError(unknown("method", str(method), METHODS))
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")
    if time_limit is None:
        time_limit = 20.0 + len(scenario.robots) / 100
    budget = Budget(number("time_limit", time_limit, 1e-6), progress)
    method = scenario.planner.method if method == "auto" else method
    options = Options(method, choose_backend(backend, len(scenario.robots)), seed, warm_start)
    result = plan_problem(Problem(scenario), budget, options)
    result.source = scenario
    return result


def plan_problem(problem: Problem, budget: Budget, options: Options) -> Plan:
    refuse_impossible_ends(problem)
    if shortage := time_shortage(problem):
        raise InfeasibleError(shortage + _advice(problem, budget, options, None))
    gate = _attempt(problem, budget, options)
    if gate.best is None:
        advice = _advice(problem, budget, options, min(gate.too_slow))
        raise NoPlanError(f"no plan found that takes {problem.duration:g} s{advice}")
    return gate.best


def _attempt(problem: Problem, budget: Budget, options: Options) -> Gate:
    """A gate that holds a plan, or has at least seen one that is too slow."""
    gate = Gate(problem)
    try:
        _propose(gate, budget, options)
    except OutOfTimeError:
        if gate.best is None and not gate.too_slow:
            raise
    return gate


def _propose(gate: Gate, budget: Budget, options: Options) -> None:
    problem = gate.problem
    if not problem.moving and np.abs(problem.goal - problem.start).max() < 1e-9:
        poses = np.column_stack([problem.start, np.nan_to_num(problem.start_yaw)])
        pause = np.array([problem.duration or 1.0])
        if (
            gate.submit(Pieces.in_step(pause, poses[:, None, None].repeat(4, axis=2)), "stay")
            and gate.best
        ):
            return
    # The other planners are imported only when used: their solvers are slow to load.
    wheeled = problem.unicycle.any()
    if options.method == "decentralized" or (wheeled and options.method == "auto"):
        from .wheeled import plan_wheeled

        plan_wheeled(gate, budget, options)
    elif wheeled:
        who = listed([problem.names[i] for i in np.flatnonzero(problem.unicycle)])
        raise InputError(f"the {options.method} method cannot plan unicycles ({who}); use auto")
    elif options.method == "tube":
        from .tube.planner import plan_tube

        plan_tube(gate, budget, options.seed)
    else:
        plan_holonomic(gate, budget, options)


def _advice(problem: Problem, budget: Budget, options: Options, quickest: float | None) -> str:
    """A duration with which this same call is seen to succeed, if one turns up in time."""
    budget.seconds = min(budget.seconds, 2 * budget.elapsed + _ADVICE_TIME)
    try:
        if quickest is None and (
            free := _attempt(problem.changed(duration=None), budget, options).best
        ):
            quickest = free.duration
        duration = quickest or 1.0
        while True:
            duration = math.ceil(duration * 10.2) / 10
            if _attempt(problem.changed(duration=duration), budget, options).best:
                return f"; a duration of {duration:g} s would do"
    except CancelledError:
        raise
    except NoPlanError as error:
        if quickest is not None:
            return f"; the quickest plan found takes {quickest:.4g} s"
        return "" if isinstance(error, OutOfTimeError) else f"; besides, {error}"
