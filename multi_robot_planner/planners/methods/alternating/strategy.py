"""The optimisers as a strategy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ....model.arrivals import arrival_times
from ....model.plan import Plan
from ....model.problem import Problem
from ...core.budget import Budget
from ...core.gate import Gate
from ...core.strategy import Attempts, Options, Stall
from ...core.support import arrives_earliest
from ...motion.braking import Braking
from ...motion.timing import full_limits, straight_time
from .attempt import Attempt
from .clocks import OwnClocks
from .optimiser import BATCH, JOINT, Method

_JAM_LEVELS = 4  # so many attempts cost far less than a search for a throng
_LATE = 1.2  # times its straight time, from which a robot is late
_WORTH_MENDING = 0.03  # of the cost, that the late robots must lose beyond that


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    method, problem = BATCH if options.method == BATCH.name else JOINT, gate.problem
    if problem.follows.any():
        for level, _ in enumerate(following(gate, budget, options, method)):
            yield Stall.CLOSE if level < _JAM_LEVELS else Stall.STUCK
    if _has_own_clocks(problem, options):
        if OwnClocks(problem, method, options.backend, 0).run(gate, budget, options.seed):
            gate.improve = partial(_mended, problem, budget, options)
        yield Stall.CLOSE
    yield from _on_one_clock(gate, budget, options, method)


def following(gate: Gate, budget: Budget, options: Options, method: Method) -> Iterator[bool]:
    """Whether each attempt is proved. A robot that was stuck is then led round the obstacles."""
    stuck = np.zeros(len(gate.problem), bool)
    for level in count():
        attempt = OwnClocks(gate.problem, method, options.backend, level)
        yield attempt.run(gate, budget, options.seed, stuck)
        stuck |= attempt.stuck


def _has_own_clocks(problem: Problem, options: Options) -> bool:
    """A formation stands when its last robot is there, so by default its legs share a clock."""
    if problem.duration or problem.moving or options.warm_start or not options.is_outermost:
        return False
    is_leg = problem.scenario.formations and not options.effort
    return arrives_earliest(options.method, problem) and not is_leg


def _mended(problem: Problem, budget: Budget, options: Options, plan: Plan) -> Plan:
    """With routes for the robots that are still late, or with more effort for all."""
    arrivals = arrival_times(plan.pieces)
    lost = arrivals - _LATE * straight_time(full_limits(problem), problem.goal - problem.start)
    if options.effort <= 1 and lost.clip(0).sum() < _WORTH_MENDING * arrivals.sum():
        return plan
    late = lost > 0 if options.effort <= 1 else None
    return options.engine.improve(problem, plan, budget, options, late)


def _on_one_clock(gate: Gate, budget: Budget, options: Options, method: Method) -> Attempts:
    problem, seed = gate.problem, options.seed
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
