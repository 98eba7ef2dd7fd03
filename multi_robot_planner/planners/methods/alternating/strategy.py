"""The optimisers as a strategy."""

from __future__ import annotations

from functools import partial
from itertools import count

from ...core.budget import Budget
from ...core.gate import Gate
from ...core.strategy import Attempts, Options, Stall
from ...motion.braking import Braking
from .attempt import Attempt
from .optimiser import BATCH, JOINT

_JAM_LEVELS = 4  # so many attempts cost far less than a search for a throng


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    problem, seed = gate.problem, options.seed
    method = BATCH if options.method == BATCH.name else JOINT
    attempt = partial(Attempt, method=method, backend=options.backend)
    wanders = problem.moving and attempt(problem, level=0).wanders()
    if wanders and (braking := Braking(problem)).is_clear:
        problem, attempt = braking.problem_at_rest, partial(attempt, braking=braking)
    elif options.warm_start is not None:
        attempt(problem, level=0).run(gate, budget, seed, options.warm_start)
    if options.warm_start is not None:
        yield Stall.CLOSE
    for level in count():
        obstruction = budget.obstruction
        (tried := attempt(problem, level=level)).run(gate, budget, seed)
        if gate.best is None and gate.too_slow and not problem.moving:
            # The same call as for a scenario with no duration, so that its time can be promised.
            attempt(problem.changed(duration=None), level=level).run(gate, budget, seed)
        # Among obstacles any other stall is a trap; in the open, a second attempt usually succeeds.
        if (level < _JAM_LEVELS and tried.is_jammed) or not (level or len(problem.world.shapes)):
            yield Stall.CLOSE
        else:
            budget.obstruction = (options.method == "auto" and obstruction) or budget.obstruction
            yield Stall.STUCK
