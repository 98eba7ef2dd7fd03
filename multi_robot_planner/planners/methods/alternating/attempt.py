"""One run of an optimiser, from a first guess to a proved plan or a stall."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ....backends.interface import PENETRATION, Backend, Stage
from ....model.limits import ACCEL
from ....model.plan import Plan
from ....model.problem import Problem
from ....runtime.arrays import Array
from ....runtime.errors import listed
from ...core.budget import Budget
from ...core.gate import Gate
from ...motion.braking import Braking
from ...motion.lift import Columns, cruise_bounds, on_pads, pad_times, stays_over_pad
from ...motion.timing import (
    HEADROOM,
    corridors,
    full_limits,
    pacing_limits,
    straight_distances,
    straight_time,
)
from . import guess
from .basis import FREE, basis_for
from .curves import as_pieces, peak_share, polygon_length
from .effort import Effort
from .optimiser import Method, Optimiser, Setup, limit_rows
from .schedule import STAGE_LENGTH, stage_for

# Penetrations: below the first an iterate is worth certifying, and a warm start below the second.
# A rejection lowers the first by the third.
_CLEAR, _WARM_CLEAR, _STRICTER = 0.6, 0.8, 0.1
_PROGRESS, _NEARLY_CLEAR = 0.7, 0.02  # the factor on the excess that earns more time, and its floor
_FIRST_STAGE, _WARM_STAGE = 1, 5  # a warm start skips those that would straighten it out
_LAST_STAGE = 99  # so that the growth cannot overflow
_TAUT, _TAUTER = 0.05, 0.01  # the waste that is left as it is, and the gain that earns another run
_TIGHTENINGS, _CANDIDATES = 3, 8  # runs of the schedule, and clear iterates compared in each
_LONGEST_STEP, _STEP_SHARE = 3.8, 0.01  # of a coefficient: in radii, plus a share of the way
# Long first steps scatter a throng among obstacles, but leave detours in any other tangle.
_THRONG = 12  # robots
_FIRST_STEP, _LONGER_STEP = 0.17, 2.0  # of the longest, and the factor for each stage
_MEAN_DAMPING = 0.42  # of a robot's, on the fleet's mean
_SQUEEZED = 1.0  # radii of overlap; with more, a robot's centre may be inside an obstacle
_GOOD_GUESS = 1.15  # times the duration, within which a clear first guess is submitted as it is
_SHORTEST_TARGET, _SHORTEST = 0.1, 0.01  # s
_FLAT_OUT = 1.0 - 1e-6  # of the limits, where a duration needs it
_OVERLAP = 2  # coefficients over a pad after the first high one; a step of the next adds 1/120
_STRAY_RADII = 2.0  # by which a moving robot may leave its line, on top of two stopping distances


def _mean_damping(problem: Problem, method: Method, has_limits: bool) -> float:
    """At 1 there is no step for the fleet as a whole, which would also stir those who stay."""
    if not method.remembers or (straight_distances(problem) < problem.safe_radius).any():
        return 1.0
    # Pushes between robots cancel in the fleet's mean, so it needs damping only against others.
    is_alone = not (len(problem.world.shapes) or has_limits or problem.scenario.bounds)
    return 0.0 if is_alone else _MEAN_DAMPING


class Attempt:
    """With `braking`, the problem is the one at rest, and proposals begin with the braking."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        backend: Backend,
        level: int,
        braking: Braking | None = None,
    ) -> None:
        self._problem, self._level, self._braking = problem, level, braking
        self._limits = full_limits(problem)
        self._effort = effort = Effort.at(level, problem, bool(self._limits))
        self._basis = basis = basis_for(effort.spans)
        buffer = effort.buffer * problem.safe_radius
        self._lines, self._duration, self._low, self._high = self._first_guess(2 * buffer)
        self._clamp(self._lines)
        self._straight = polygon_length(self._lines)
        limits = self._limits | corridors(problem)
        self._limit_rows = limit_rows(self._limits, 1.0, 1.0)
        self._orders = tuple(limit.order for limit in limits)
        longest = _LONGEST_STEP * problem.safe_radius + _STEP_SHARE * straight_distances(problem)
        pace = self._duration / basis.spans, HEADROOM, method.keep
        setup = Setup(self._lines, self._low, self._high, buffer, longest, limits, *pace)
        self._method, self._optimiser = method, Optimiser(problem, method, basis, backend, setup)
        self._damping = _mean_damping(problem, method, bool(self._limits))
        is_throng = len(problem) >= _THRONG and len(problem.world.shapes)
        self._first_step = 1.0 if is_throng else _FIRST_STEP
        self._allowed_penetration, self._penetration = _CLEAR, np.inf

    def wanders(self) -> bool:
        """Whether spans are so long that a moving start would carry a robot far off its line."""
        problem = self._problem
        moves = problem.goal - problem.start
        along = (self._lines * moves).sum(2) / ((moves * moves).sum(1) + 1e-30)
        strays = np.linalg.norm(self._lines - along.clip(0, 1)[..., None] * moves, axis=2).max(0)
        speed = np.linalg.norm(problem.start_velocity, axis=1)
        allowed = speed**2 / pacing_limits(problem)[ACCEL] + _STRAY_RADII * problem.safe_radius
        return bool(((strays > allowed) & (speed > 0)).any())

    @property
    def is_jammed(self) -> bool:
        """After a stall: whether a throng was only squeezed, as opposed to trapped."""
        overlap = 2 * self._effort.buffer * self._penetration
        return len(self._problem) >= _THRONG and overlap < _SQUEEZED

    def run(self, gate: Gate, budget: Budget, seed: int, earlier: Plan | None = None) -> bool:
        """Whether a plan was proved. Otherwise the budget is told who is in the way."""
        first_stage = _WARM_STAGE if earlier else _FIRST_STAGE
        if self._start(gate, np.random.default_rng([seed, self._level]), earlier):
            return True
        quickest: tuple[float, Array] | None = None
        for coefficients in self._clear_iterates(budget, first_stage):
            takes = self._time_needed(coefficients)
            if self._fixed and takes > self._duration:
                quickest = quickest if quickest and quickest[0] < takes else (takes, coefficients)
            elif self._submit(gate, coefficients, takes):
                self._tighten(gate, budget, coefficients, takes)
                return True
            else:  # it touches between the samples, so more of the buffer must be left
                self._allowed_penetration = self._penetration - _STRICTER
        proved = quickest is not None and self._submit(gate, quickest[1], quickest[0])
        self._report_obstruction(gate, budget)
        return proved

    def _clear_iterates(self, budget: Budget, first_stage: int) -> Iterator[Array]:
        """Iterate until progress stalls, and yield the coefficients whenever they look clear."""
        optimiser, patience = self._optimiser, self._effort.patience
        iteration, last, least = 0, patience, np.inf
        while iteration < last or iteration % STAGE_LENGTH:
            budget.spend(
                f"{self._method.name} optimiser, attempt {self._level + 1}, iteration {iteration}"
            )
            done, self._penetration = optimiser.iterate(
                self._stage(first_stage + iteration // STAGE_LENGTH),
                STAGE_LENGTH - iteration % STAGE_LENGTH,
                self._allowed_penetration,
            )
            iteration, excess = iteration + done, self._penetration - self._allowed_penetration
            if excess >= 0 and iteration % STAGE_LENGTH:
                continue  # how often a back end returns must not change the plan
            if max(excess, _NEARLY_CLEAR) < _PROGRESS * least:
                least, last = max(excess, _NEARLY_CLEAR), max(last, iteration + patience // 2)
            if excess < 0:
                yield optimiser.coefficients()

    def _stage(self, index: int) -> Stage:
        index = min(index, _LAST_STAGE)
        widest, growth = self._effort.widest, self._effort.growth**index
        stage = stage_for(
            self._basis, widest, growth, self._method.gain, self._damping, self._orders
        )
        return stage._replace(
            step_share=min(self._first_step * _LONGER_STEP ** (index - _FIRST_STAGE), 1.0)
        )

    def _tighten(self, gate: Gate, budget: Budget, coefficients: Array, takes: float) -> None:
        """Run the schedule again from clear paths, which sheds the detours of the first tangle."""
        waste = self._waste(coefficients, takes)
        for _ in range(_TIGHTENINGS):
            if waste < (_TAUT if self._level else self._method.taut):
                return
            self._optimiser.restart(coefficients)
            iterates = islice(self._clear_iterates(budget, _FIRST_STAGE), _CANDIDATES)
            timed = [(each, self._time_needed(each)) for each in iterates]
            timed = [each for each in timed if not self._fixed or each[1] <= self._duration]
            if not timed:
                return
            coefficients, takes = min(timed, key=lambda each: self._waste(*each))
            before, waste = waste, self._waste(coefficients, takes)
            if (
                waste > before
                or not self._submit(gate, coefficients, takes)
                or waste > before - _TAUTER
            ):
                return

    def _waste(self, coefficients: Array, takes: float) -> float:
        """The share by which the paths are longer than straight, plus that of any lost time."""
        late = 0.0 if self._fixed else max(takes / self._duration - 1, 0.0)
        return polygon_length(coefficients) / (self._straight + 1e-9) - 1 + late

    @property
    def _fixed(self) -> bool:
        """Whether the duration is settled, so that the limits must be met by optimising."""
        return self._problem.duration is not None or self._problem.moving

    def _first_guess(self, inset: Array) -> tuple[Array, float, Array, Array]:
        """Coefficients, their duration, and the low and high bounds on them."""
        problem, basis, limits = self._problem, self._basis, self._limits
        low, high = cruise_bounds(problem, inset)
        lifts = on_pads(problem).any()
        climbs = pad_times(problem, pacing_limits(problem)) if lifts else np.zeros((2, 1))
        if problem.moving:
            lines, duration = guess.steered(problem, basis, self._effort.steering, limits)
            duration += 0.0 if problem.duration else float(climbs.sum(0).max())
        else:
            duration = problem.duration or self._target_duration(climbs)
        columns = None
        if lifts:
            takes, overlap = climbs / duration, _OVERLAP + self._level % 3 // 2
            # Every other attempt lets those who could go straight up or down give way.
            vertical = stays_over_pad(problem) & ((self._level % 2 == 0) | on_pads(problem).all(0))
            columns = Columns.of(problem, basis.times, takes, overlap, vertical)
            low, high = columns.narrowed(problem, low, high, basis.size)
        if not problem.moving:
            lines = guess.straight_lines(problem, basis, duration, limits, columns)
        elif lifts:  # the end states depend on the duration
            timed = problem.changed(duration=duration)
            lines = guess.steered(timed, basis, self._effort.steering, limits)[0]
        return lines, duration, low - problem.start, high - problem.start

    def _target_duration(self, climbs: Array) -> float:
        problem, basis = self._problem, self._basis
        climbs = climbs * ~stays_over_pad(problem)
        times = straight_time(self._limits, problem.goal - problem.start) + climbs.sum(0)
        shares = guess.moving_share(basis) - (climbs > 0).sum(0) * _OVERLAP / basis.spans
        return max(float((self._effort.leisure * times / shares).max()), _SHORTEST_TARGET)

    def _clamp(self, coefficients: Array) -> None:
        if self._low.max() > -np.inf or self._high.min() < np.inf:
            coefficients[FREE] = np.clip(coefficients, self._low, self._high)[FREE]

    def _start(self, gate: Gate, random: np.random.Generator, earlier: Plan | None) -> bool:
        """Try the plain first guess, and bend the robots for which it fails."""
        problem, optimiser = self._problem, self._optimiser
        first, settled = self._lines, np.zeros(len(problem), bool)
        if earlier is not None:
            first, settled = guess.from_plan(
                problem, self._basis, self._lines, earlier, self._duration
            )
            self._clamp(first)
        optimiser.restart(first)
        optimiser.iterate(self._stage(_FIRST_STAGE), 1, 0.0)
        penetration = optimiser.residuals()[PENETRATION]
        if penetration.max() < (_WARM_CLEAR if earlier else 1.0):
            takes = self._time_needed(first)
            if (
                takes <= _GOOD_GUESS * self._duration
                and self._submit(gate, first, takes)
                and gate.best
            ):
                return True
        bent = (penetration > _CLEAR) & ~settled
        bends = guess.bends(problem, self._basis, self._effort.spread, random, bent)
        self._clamp(np.add(bends, first, out=bends))
        optimiser.restart(bends)
        return False

    def _time_needed(self, coefficients: Array) -> float:
        """The duration at which these paths come up to their limits."""
        if not self._limits:
            return self._duration
        use = _FLAT_OUT if self._fixed else HEADROOM
        times = [_SHORTEST]
        for (limit, bounds), row in zip(self._limits.items(), self._limit_rows, strict=True):
            share = peak_share(self._basis.hulls[limit.order], coefficients, row, bounds)
            times.append(self._basis.spans * (share / use) ** (1 / limit.order))
        return max(times)

    def _submit(self, gate: Gate, coefficients: Array, takes: float) -> bool:
        problem, spans = self._problem, self._basis.spans
        span = (self._duration if problem.moving else takes) / spans
        counts = np.full(len(problem), spans)
        pieces = as_pieces(self._basis, coefficients, problem.start, counts, span)
        return gate.submit(
            self._braking.then(pieces) if self._braking else pieces, self._method.name
        )

    def _report_obstruction(self, gate: Gate, budget: Budget) -> None:
        penetration = self._optimiser.residuals()[PENETRATION]
        stuck = [
            self._problem.names[i] for i in np.argsort(-penetration)[: (penetration > _CLEAR).sum()]
        ]
        if stuck:
            budget.obstruction = f"the optimiser could not clear a way for {listed(stuck)}"
        elif gate.verdict is not None and gate.verdict.violations:
            budget.obstruction = f"in the last proposal, {gate.verdict.violations[0]}"
        else:
            budget.obstruction = "the optimiser could not meet the limits in the time allowed"
