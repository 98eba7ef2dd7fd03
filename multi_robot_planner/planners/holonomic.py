"""Which planner to try next for robots that can move in any direction."""

from __future__ import annotations

from itertools import count, islice

from .alternating.attempt import Attempt
from .alternating.optimiser import Batch, Joint, Optimiser
from .budget import Budget
from .gate import Gate
from .options import Options

_OPTIMISERS: dict[str, type[Optimiser]] = {"batch": Batch, "joint": Joint, "auto": Joint}
_SLOW_PLANS = 8  # proved plans that overrun the duration, after which more are unlikely to help


def plan_holonomic(gate: Gate, budget: Budget, options: Options, levels: int | None = None) -> None:
    """Escalate until the gate holds a plan, or has seen enough that are too slow."""
    problem, seed = gate.problem, options.seed
    optimiser = _OPTIMISERS[options.method]
    if options.warm_start is not None:
        Attempt(problem, optimiser, options.backend, 0).run(gate, budget, seed, options.warm_start)
    searches = count()
    for level in islice(count(), levels):
        if gate.best is not None or len(gate.too_slow) >= _SLOW_PLANS:
            return
        obstruction = budget.obstruction
        Attempt(problem, optimiser, options.backend, level).run(gate, budget, seed)
        if gate.best is None and gate.too_slow and not problem.moving:
            # The same call as for a scenario with no duration, so that its time can be promised.
            Attempt(problem.changed(duration=None), optimiser, options.backend, level).run(
                gate, budget, seed
            )
        # Among obstacles a stall means a trap; in the open, a second attempt usually succeeds.
        if options.method == "auto" and gate.best is None and (level or len(problem.world.shapes)):
            from .search.solver import search  # only now, since it loads more compiled code

            budget.obstruction = obstruction or budget.obstruction
            search(problem, gate, budget, seed, next(searches))
