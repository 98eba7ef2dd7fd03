"""What every plan goes through, whichever strategy made it."""

from __future__ import annotations

from copy import copy

import numpy as np

from ...model.plan import Plan
from ...model.problem import Problem
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Options
from ..motion.turn_rate import with_smooth_turns
from .trackability import Solver, trackable_plan

_SLIP_SHARES = (0.6, 0.15, 0.0)  # for smooth turns; a robot that fails the proof takes the next
_TIME_PER_UNICYCLE, _MOST_RESERVED = 0.005, 0.4  # s for these steps, and of the time limit


def finished_plan(problem: Problem, budget: Budget, options: Options, solve: Solver) -> Plan:
    """What `solve` finds, such that robots can track it and no turn rate jumps."""
    reserve = min(_TIME_PER_UNICYCLE * problem.unicycle.sum(), _MOST_RESERVED * budget.left)
    with budget.shortened(budget.left - reserve):
        plan = trackable_plan(problem, budget, options, solve)
    if not problem.unicycle.any():
        return plan
    problem = problem.untimed() if options.may_be_late else problem
    shares, smooth, gate = _SLIP_SHARES[0] * problem.unicycle, copy(plan), Gate(problem)
    shares[options.kept(problem)] = 0.0
    for share in _SLIP_SHARES[1:] + _SLIP_SHARES[-1:]:
        smooth.pieces = with_smooth_turns(problem, plan.pieces, shares)
        if smooth.pieces is plan.pieces:
            break
        if gate.submit_whole(smooth):
            return smooth
        assert gate.verdict is not None
        named = np.isin(problem.names, [each.robot for each in gate.verdict.violations])
        shares[named] = np.minimum(shares[named], share)
    return plan
