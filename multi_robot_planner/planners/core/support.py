"""What each method can plan. It refuses the rest by name; `auto` takes everything."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model.limits import ACCEL, BODY_RATE, LIMITS, SPEED, TURN_RATE, Limit
from ...model.problem import Problem
from ...model.settings import EARLIEST, TOGETHER
from ...runtime.errors import InputError, listed
from ..motion.lift import on_pads


class _Support(NamedTuple):
    limits: tuple[Limit, ...]
    unicycles: bool = False
    pads: bool = False  # starts and goals below lift_height
    own_clocks: bool = False
    formations: bool = False


_BASIC = (SPEED, ACCEL, TURN_RATE)
_SUPPORT = {
    "batch": _Support(LIMITS, pads=True, own_clocks=True, formations=True),
    "joint": _Support(LIMITS, pads=True, own_clocks=True, formations=True),
    "decentralized": _Support(_BASIC, unicycles=True),
    "tube": _Support(_BASIC, pads=True),
}


def arrives_earliest(method: str, problem: Problem) -> bool:
    usual = EARLIEST if problem.scenario.duration is None else TOGETHER
    can = method not in _SUPPORT or _SUPPORT[method].own_clocks
    return can and (problem.scenario.planner.arrive or usual) == EARLIEST


def refuse_unsupported(method: str, problem: Problem, keeps: bool = False) -> None:
    if keeps and problem.formations:
        raise InputError("formations are for the whole fleet, so no robots can be kept")
    if (support := _SUPPORT.get(method)) is None:
        return

    def refuse(what: str, who: ArrayLike) -> None:
        if np.any(who):
            names = listed([problem.names[i] for i in np.flatnonzero(who)])
            raise InputError(f"the {method} method cannot plan {what} ({names}); use auto")

    if problem.scenario.planner.arrive == EARLIEST and not support.own_clocks:
        raise InputError(f"the {method} method cannot plan with arrive: earliest; use auto")
    if keeps:
        raise InputError(f"the {method} method cannot plan round robots to keep; use auto")
    if len(problem.world.moving.shapes):
        first = problem.world.describe(len(problem.world.shapes))
        raise InputError(f"the {method} method cannot plan round the path of {first}; use auto")
    refuse("via", [bool(each) for each in problem.via])
    if not support.own_clocks:
        refuse("follow", problem.follows)
        refuse("a corridor", problem.corridor < np.inf)
        refuse(f"with {BODY_RATE.key}", np.isfinite(problem.thrust.get(BODY_RATE, np.inf)))
    if problem.formations and not support.formations:
        raise InputError(f"the {method} method cannot plan formations; use auto")
    if not support.unicycles:
        refuse("unicycles", problem.unicycle)
    if not support.pads:
        refuse("a start or goal below lift_height", on_pads(problem).any(0))
    for limit, bounds in problem.limits.items():
        if limit not in support.limits:
            # A robot that keeps its height meets any limit on climbing or descending.
            binds = ~problem.planar | (limit.demand(np.array([1.0, -1.0, 0.0, 1.0])) > 0)
            refuse(f"with {limit.key}", np.isfinite(bounds) & binds)
