"""A swarm's journey in a known world: it gathers, flies a tube, and leaves it for its goals.

Each stage is from rest to rest. The first and the last are certified plans, where they are needed.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ...model.limits import Z
from ...model.pieces import Pieces
from ...model.plan import BY_CONTROLLER, CERTIFIED, Plan
from ...model.problem import Problem
from ...runtime.errors import InputError, NoPlanError
from ..core.budget import Budget, failure_ignored
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..core.support import refuse_unsupported
from ..methods.tube.ends import gathering_places, keeps_formation, travels_far
from ..methods.tube.planner import METHOD, TubePlanner, on_the_way, proved
from .trackability import within_thrust

_ATTEMPTS = 4  # each with other random spheres, and twice the samples
_MOST_TOO_SLOW = 1  # proved tubes that may overrun the duration with another still being tried
_TUBE_TIME = 0.4  # of the time that is left, for each search for spheres
_SAME_PLACE = 1e-6  # m

_log = logging.getLogger(__name__)


def refuse_unsuitable(problem: Problem) -> None:
    refuse_unsupported(METHOD, problem)
    if problem.moving:
        raise InputError("the tube method starts from rest; remove start_velocity or use auto")
    if problem.planar.any() and (not problem.planar.all() or np.ptp(problem.start[:, Z])):
        raise InputError("a tube holds either planar robots or flying ones, not both; use auto")


def arrives(problem: Problem, stage: Plan) -> bool:
    """Whether a stage is the last."""
    return bool(np.abs(stage.pieces.last_poses()[:, :3] - problem.goal).max() < _SAME_PLACE)


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    _plan_tube(gate, budget, options)
    yield Stall.STUCK


def _plan_tube(gate: Gate, budget: Budget, options: Options) -> None:
    problem, stages = gate.problem, list[Plan]()
    refuse_unsuitable(problem)
    if (whole := _to_goals(problem, budget, options.seed, gate)) is not None or gate.too_slow:
        gate.best = whole
        return
    any_yaw = np.full(len(problem), np.nan)
    rest = problem.changed(duration=None, start_yaw=any_yaw, goal_yaw=any_yaw)
    while not stages or not arrives(problem, stages[-1]):
        has_tube = any(each.tube for each in stages)
        stage = None if has_tube else _shared_way(rest, budget, options, gathers=not stages)
        if stage is None and not has_tube:
            _log.warning("The robots have no way in common that holds a tube, so none is used.")
            rest, stages = rest.changed(start=problem.start), []
        stages.append(stage or _certified(rest, budget, options))
        rest = rest.changed(start=stages[-1].pieces.last_poses()[:, :3])
    _submit_in_turn(gate, stages)


def next_stage(problem: Problem, budget: Budget, options: Options) -> Plan:
    """For a live fleet, which plans each stage when it has come to rest after the one before."""
    refuse_unsuitable(problem)
    problem = within_thrust(problem, [])
    return (
        _to_goals(problem, budget, options.seed, Gate(problem))
        or _shared_way(problem.changed(duration=None), budget, options, gathers=True)
        or _certified(problem, budget, options)
    )


def _certified(problem: Problem, budget: Budget, options: Options) -> Plan:
    return options.engine.plan_leg(
        problem, budget, replace(options, method="auto", warm_start=None)
    )


def _to_goals(problem: Problem, budget: Budget, seed: int, gate: Gate) -> Plan | None:
    """One tube for the whole way. The gate is told of those that are too slow."""
    planner = TubePlanner(problem, budget.part(_TUBE_TIME * budget.left))
    if (
        keeps_formation(problem)
        and planner.is_open(problem.start)
        and planner.is_open(problem.goal)
    ):
        return _tube(problem, planner, seed, gate)
    return None


def _tube(problem: Problem, planner: TubePlanner, seed: int, gate: Gate) -> Plan | None:
    with failure_ignored():
        for attempt in range(_ATTEMPTS):
            if (tube := planner.plan(np.random.default_rng([seed, attempt]), attempt)) is None:
                continue
            tried = proved(problem, tube)
            gate.too_slow += tried.too_slow
            if tried.best is not None or len(gate.too_slow) > _MOST_TOO_SLOW:
                return tried.best
    return None


def _shared_way(problem: Problem, budget: Budget, options: Options, gathers: bool) -> Plan | None:
    """A tube to the last open area before the goals, or the plan that gathers the swarm for it."""
    if not travels_far(problem) and gathers:
        return None
    part = budget.part(_TUBE_TIME * budget.left)
    planner = TubePlanner(problem, part, to_goals=False)
    if planner.is_open(problem.start):
        return _tube(problem, planner, options.seed, Gate(problem))
    with failure_ignored():
        random = np.random.default_rng(options.seed)
        if gathers and (places := gathering_places(problem, None, random, part)) is not None:
            return _certified(on_the_way(problem, places), part, options)
    return None


def _submit_in_turn(gate: Gate, stages: list[Plan]) -> None:
    """Each stage begins when all have finished the one before."""
    everyone, parts = np.arange(len(gate.problem)), []
    for stage in stages:
        parts.append((everyone, stage.pieces))
        if stage is not stages[-1]:
            waits = stage.duration - stage.pieces.arrivals()
            parts.append(Pieces.pauses(stage.pieces.last_poses(), waits))
    times = np.cumsum([0.0, *(each.duration for each in stages)])
    tubes = [k for k, each in enumerate(stages) if each.tube]
    gate.submit(Pieces.chained(parts), METHOD, BY_CONTROLLER if tubes else CERTIFIED)
    if gate.best is not None and tubes and (tube := stages[tubes[0]].tube) is not None:
        factor = gate.best.duration / times[-1]
        begin, end = (factor * times[tubes[0] :][:2]).tolist()
        gate.best.tube, gate.best.in_tube = tube.slowed(factor), (begin, end)
    elif gate.best is None and not gate.too_slow:
        raise NoPlanError(f"the stages were not proved together: {gate.verdict}")
