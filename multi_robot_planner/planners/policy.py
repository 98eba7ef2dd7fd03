"""Which strategies are tried, in which order, and when each gives way to the next."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from itertools import count, islice

import numpy as np

from ..model.problem import Problem
from .compose.stages import needs_stages
from .core.budget import Budget, OutOfTimeError
from .core.gate import Gate
from .core.strategy import Attempts, Options, Stall, Strategy
from .core.support import arrives_earliest
from .motion.lift import on_pads
from .spacetime.sight import Sight, are_clear

_SLOW_PLANS, _SLOW_ROUNDS = 8, 4  # with proved plans that overrun, after which it gives up
_FIRST_SHARE = 0.4  # of the time that is left, while another strategy has had no turn
_MANY = 50  # robots, from which the grid is worth a later last arrival, as it is far quicker
_FEWEST_ON_A_GRID = 4  # robots
_BLOCKED = 0.5  # of the straight lines, at least, are blocked in a maze
_PACKED = 0.2  # of the floor, at least, is covered by a packed fleet


class Traits:
    """What a problem shows before anything has been tried."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self.moving = problem, problem.moving
        self.has_traffic = options.keep is not None or bool(len(problem.world.moving.shapes))
        self.wheeled = bool(problem.unicycle.any()) and not self.has_traffic
        self.holonomic = not (self.wheeled or self.has_traffic)
        self.is_outermost = options.is_outermost
        is_planned = ~np.isin(np.arange(len(problem)), options.kept(problem))
        self.follows = bool(problem.follows[is_planned].any())
        # Whether a robot may take any way, as the searches assume.
        self.roams = not (self.follows or (problem.corridor[is_planned] < np.inf).any())
        self._is_earliest = problem.duration is None and arrives_earliest(options.method, problem)

    @cached_property
    def is_maze(self) -> bool:
        """Robots in a plane, most of whose straight lines are blocked."""
        problem, world = self._problem, self._problem.world
        if not (problem.planar.all() and len(world.shapes)):
            return False
        sight = Sight(world.shapes, world.tree, float(problem.safe_radius.min()), problem.start)
        return bool(are_clear(sight, problem.start, problem.goal, True).mean() < 1 - _BLOCKED)

    @property
    def is_routed_first(self) -> bool:
        """The optimisers do better for a holonomic fleet, and for a unicycle that is alone."""
        is_alone = len(self._problem) == 1 and not self.has_traffic
        if self.holonomic or self.follows or not self.is_outermost:
            return False
        if not self.roams or self.moving or is_alone:
            return not self.roams
        return self._is_earliest or (bool(self._problem.unicycle.any()) and self.is_maze)

    @cached_property
    def fits_a_grid(self) -> bool:
        """Whether all robots share one plane, or all can fly anywhere."""
        problem = self._problem
        if self.has_traffic or not self.roams or len(problem) < _FEWEST_ON_A_GRID:
            return False
        if problem.planar.all():
            return not np.ptp(problem.start[:, 2])
        return not (problem.planar.any() or on_pads(problem).any())

    @property
    def is_packed(self) -> bool:
        problem = self._problem
        ends, radius = np.concatenate([problem.start, problem.goal])[:, :2], problem.safe_radius
        floor = (np.ptp(ends, axis=0) + 2 * radius.max()).prod()
        return bool(problem.planar.all() and np.pi * (radius**2).sum() > _PACKED * floor)

    @cached_property
    def is_on_a_grid_first(self) -> bool:
        """For a crowd, and where routes have failed."""
        is_crowd = len(self._problem) >= _MANY and (self.is_packed or self.is_maze)
        return (self.is_routed_first or is_crowd) and self.fits_a_grid

    @cached_property
    def is_staged_first(self) -> bool:
        return self.holonomic and self.roams and self.is_outermost and needs_stages(self._problem)


# Each is the `attempts` of a module, which is loaded only at its turn, as that takes time.
AUTO: tuple[tuple[str, Callable[[Traits], bool]], ...] = (
    ("compose.stages", lambda it: it.is_staged_first),
    ("methods.routes", lambda it: it.is_routed_first),
    ("methods.lacam.solver", lambda it: it.is_on_a_grid_first),
    ("methods.timed", lambda it: it.has_traffic or (it.wheeled and (it.moving or it.follows))),
    ("methods.wheeled", lambda it: it.wheeled and not it.follows),
    ("methods.alternating.strategy", lambda it: it.holonomic),
    ("compose.stages", lambda it: it.holonomic and it.roams and not it.is_staged_first),
    ("methods.search", lambda it: it.holonomic and it.roams),
    ("methods.timed", lambda it: it.holonomic and (it.moving or it.follows)),
    ("methods.routes", lambda it: it.is_outermost and not (it.follows or it.is_routed_first)),
    ("methods.lacam.solver", lambda it: it.fits_a_grid and not it.is_on_a_grid_first),
)
NAMED = {
    "batch": "methods.alternating.strategy",
    "joint": "methods.alternating.strategy",
    "decentralized": "methods.decentralized.negotiation",
    "tube": "compose.journey",
}


def strategy(name: str) -> Strategy:
    return import_module(f"{__package__}.{name}").attempts


def propose(gate: Gate, budget: Budget, options: Options, rounds: int | None = None) -> None:
    """The strategies take turns, until the gate holds a plan or has seen enough that overrun."""
    traits = Traits(gate.problem, options)
    names = [name for name, suits in AUTO if options.method == "auto" and suits(traits)]
    running: dict[str, Attempts | None] = dict.fromkeys(names or [NAMED[options.method]])
    slow_rounds = 0
    for number in islice(count(), rounds):
        for name in list(running):
            attempts = running[name] = running[name] or strategy(name)(gate, budget, options)
            is_last = name == next(reversed(running)) and gate.best is None
            try:
                with budget.turn(1.0 if number or is_last else _FIRST_SHARE):
                    has_more = _take_turn(gate, attempts)
            except OutOfTimeError:
                if gate.best is None:
                    budget.spend("choosing a strategy")
                running[name], has_more = None, True
            if _is_settled(gate) and has_more:
                return
            if not has_more:
                del running[name]
        slow_rounds += bool(gate.too_slow)
        if gate.best is not None or slow_rounds == _SLOW_ROUNDS or not running:
            return


def _take_turn(gate: Gate, attempts: Attempts) -> bool:
    """False if the strategy had nothing left to try."""
    return any(stall is Stall.STUCK or _is_settled(gate) for stall in attempts)


def _is_settled(gate: Gate) -> bool:
    is_good = gate.best is not None and gate.best is not gate.poor
    return is_good or len(gate.too_slow) >= _SLOW_PLANS
