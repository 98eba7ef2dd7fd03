"""Search, then smooth: the planner for doors, traps and mazes."""

from __future__ import annotations

from itertools import count

import numpy as np

from ...model.limits import Limits
from ...model.problem import Problem
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..motion.braking import Braking
from ..motion.timing import pacing_limits, working_limits
from ..optimise.corridors import Corridors
from ..optimise.pacing import submit_paced
from ..spacetime.roadmap.search import find_waypoints

METHOD = "search"
_PASSES = (0, 5, 5)  # of smoothing, before each proposal
_FLAT_OUT = 0.999  # of the limits, where a duration needs it
_AMPLE = 100.0  # times the usual pace, for a limit that is then left out


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    for level in count():
        search(gate.problem, gate, budget, options.seed, level)
        yield Stall.STUCK


def search(problem: Problem, gate: Gate, budget: Budget, seed: int, level: int) -> bool:
    """Whether a plan was proved. The first is proved before any smoothing, and is only bettered."""
    braking = Braking(problem)
    problem = braking.problem_at_rest
    waypoints = find_waypoints(problem, budget, seed, level) if braking.is_clear else None
    if waypoints is None:
        return False
    corridors = Corridors(problem, waypoints)

    def submit(limits: Limits) -> bool:
        return submit_paced(gate, braking, corridors.points, limits, budget, METHOD)

    proved, usual = False, pacing_limits(problem)
    for passes in _PASSES:
        for _ in range(passes):
            corridors.smooth(budget)
        proved |= submit(usual)
    if problem.duration is not None and gate.best is None:
        faster = {limit: _AMPLE**limit.order * bounds for limit, bounds in usual.items()}
        stated = working_limits(problem, _FLAT_OUT)
        proved |= submit({key: np.minimum(faster[key], stated.get(key, np.inf)) for key in usual})
    return proved
