"""A fleet in which only some robots follow references. The others give way to them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.plan import Plan
from ...model.problem import Problem
from ...runtime.arrays import Array
from ..core.budget import Budget, failure_ignored
from ..core.strategy import Options
from .trackability import Solver

_FIRST_SHARE = 0.4  # of the time limit


def plan_mixed(problem: Problem, budget: Budget, options: Options, solve: Solver) -> Plan:
    """`solve` plans either kind. Where the others cannot make way, those who follow do."""

    def in_turn(goes_first: Array, part: Budget) -> Plan:
        rows = np.union1d(np.flatnonzero(goes_first), options.kept(problem)).astype(int)
        first = solve(problem.only(rows.tolist()), part, options)
        whole = solve(problem, part, replace(options, keep=first))
        whole.method = "+".join(dict.fromkeys(f"{first.method}+{whole.method}".split("+")))
        return whole

    with failure_ignored():
        return in_turn(problem.follows, budget.part(_FIRST_SHARE * budget.left))
    if problem.is_mission:
        return in_turn(~problem.follows, budget)
    return options.engine.plan_leg(problem, budget, options)
