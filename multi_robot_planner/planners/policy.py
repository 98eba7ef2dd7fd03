"""Which planner to try next for robots that can move in any direction."""

from __future__ import annotations

from functools import partial
from itertools import count, islice

from .core.budget import Budget
from .core.gate import Gate
from .core.options import Options
from .crowds import try_grid
from .methods.alternating.attempt import Attempt
from .methods.alternating.optimiser import BATCH, JOINT
from .motion.braking import Braking

_OPTIMISERS = {"batch": BATCH, "joint": JOINT, "auto": JOINT}
_JAM_LEVELS = 4  # so many attempts cost far less than a search for a throng
_SLOW_PLANS = 8  # proved plans that overrun the duration, after which more are unlikely to help


def plan_holonomic(gate: Gate, budget: Budget, options: Options, levels: int | None = None) -> None:
    """Escalate until the gate holds a plan, or has seen enough that are too slow."""
    problem, seed, braking = gate.problem, options.seed, None
    attempt = partial(Attempt, method=_OPTIMISERS[options.method], backend=options.backend)
    if (
        problem.moving
        and attempt(problem, level=0).wanders()
        and (stop := Braking(problem)).is_clear
    ):
        problem, braking = stop.problem_at_rest, stop
        attempt = partial(attempt, braking=braking)
    elif options.warm_start is not None:
        attempt(problem, level=0).run(gate, budget, seed, options.warm_start)
    searches = count()
    for level in islice(count(), levels):
        if gate.best is not None or len(gate.too_slow) >= _SLOW_PLANS:
            return
        obstruction = budget.obstruction
        (tried := attempt(problem, level=level)).run(gate, budget, seed)
        if gate.best is None and gate.too_slow and not problem.moving:
            # The same call as for a scenario with no duration, so that its time can be promised.
            attempt(problem.changed(duration=None), level=level).run(gate, budget, seed)
        is_jam = level < _JAM_LEVELS and tried.is_jammed
        # Among obstacles any other stall is a trap; in the open, a second attempt usually succeeds.
        may_be_trap = not is_jam and (level or len(problem.world.shapes))
        if options.method == "auto" and gate.best is None and may_be_trap:
            budget.obstruction = obstruction or budget.obstruction
            _search(gate, budget, options, next(searches))


def _search(gate: Gate, budget: Budget, options: Options, level: int) -> None:
    """The imports come only now, since they load more compiled code."""
    from .methods.search import search

    search(gate.problem, gate, budget, options.seed, level)
    if gate.best is None and not gate.too_slow:
        try_grid(gate, budget, options, level)
    if gate.best is None and gate.problem.moving:  # that began by braking, which may not do
        from .methods.timed import TimedPlanner

        TimedPlanner(gate, budget, options).attempt(level)
