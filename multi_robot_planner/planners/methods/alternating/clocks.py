"""One run of an optimiser in which each robot has a reference and a clock of its own."""

from __future__ import annotations

import numpy as np

from ....backends.interface import EXCESS, PENETRATION, WINDOW, Backend, Stage
from ....model.limits import CORRIDOR
from ....model.problem import Problem
from ....runtime.arrays import Array
from ....runtime.errors import listed
from ...core.budget import Budget
from ...core.gate import Gate
from ...motion.lag import trackable_limits
from ...motion.timing import corridors
from .course import Course
from .curves import as_pieces
from .effort import ClockEffort
from .guess import bows
from .optimiser import Method, Optimiser, Setup
from .schedule import STAGE_LENGTH, stage_alone, stage_for, usual_weight

_CLEAR, _STRICTER = (
    0.8,
    0.15,
)  # the penetration that is worth certifying, and less after a rejection
_MOST_GROWTH = 1000.0  # from there on, multipliers do more than a larger rho would
_LONGEST_STEP, _FIRST_STEP = 2.5, 0.25  # radii, and the share of that in the first stage
# Alone: the iterations of a stage, its first width beside that of a push, and the factor for each
# next. Full speed is taken to need so many times the time for a dodge.
_ALONE_LENGTH, _ALONE_WIDTH, _WIDER, _RAMP = 8, 0.7, 1.2, 3.0
_ALONE_STAGES, _SETTLED = 50, 0.6  # at most, and the share of the tolerated excess that ends them
_FEWEST_STAGES, _FEWEST_ALONE = 5, 3  # the first steps overshoot, and a reference must pull back
_PROGRESS = 0.7  # the factor on a residual, or on the robots that have one, in a stage that helps
_FIRST_DELAY, _PATIENCE = 2, 2  # the first stage that may delay a robot, and those without progress
_DELAY = 0.02  # of its time
_FEW, _FEWEST = 0.05, 4  # a share of the fleet, and robots: those who are stuck, and not just busy
_BRAKING_SPANS = 4  # before its end, in which a robot can hardly step aside
_HOPELESS_STAGE, _HOPELESS = 8, 0.6  # by when at most this share of a fleet of flights is tangled
_NARROWER = 1.5  # times the way by which a robot left its corridor, and at most half of that


class OwnClocks:
    """A robot that `follows` stays near its reference. That of any other is its quickest flight."""

    def __init__(self, problem: Problem, method: Method, backend: Backend, level: int) -> None:
        self._problem, self._method, self._backend, self._level = problem, method, backend, level
        self._effort = effort = ClockEffort.at(level, problem)
        limits, self._buffer = trackable_limits(problem), effort.buffer * problem.safe_radius
        self._course = Course(problem, limits, effort, 2 * self._buffer)
        self._limits = limits | corridors(problem)
        self._orders = tuple(limit.order for limit in self._limits)
        self._clear, self._tolerated = _CLEAR, effort.most / effort.aim - 1
        self.stuck = np.zeros(len(problem), bool)  # after a run in vain

    def run(self, gate: Gate, budget: Budget, seed: int, detouring: Array | None = None) -> bool:
        """Whether a plan was proved. The robots of a mask are first led round the obstacles."""
        problem, course = self._problem, self._course
        if problem.follows.any():
            self._fit_limits(budget)
            if detouring is not None and course.go_round(np.flatnonzero(detouring), budget):
                self._fit_limits(budget)
        optimiser = self._optimiser(problem.follows)
        residuals = self._iterated(optimiser, self._stage(0), 1, budget)
        if self._effort.spread and (touches := residuals[PENETRATION] > self._clear).any():
            random = np.random.default_rng([seed, self._level])
            offsets = bows(problem, course.reference, self._effort.spread, random)
            optimiser.restart(course.first_guess(offsets * touches[:, None]))
        delays = _Delays(course, len(problem))
        for index in range(self._effort.patience):
            sizes = np.maximum(
                residuals[PENETRATION] / self._clear, residuals[EXCESS] / self._tolerated
            )
            self.stuck = ~(sizes <= 1.0)
            is_early = problem.follows.any() and 0 < index < _FEWEST_STAGES
            if not (self.stuck.any() or is_early) and self._submit(gate, optimiser):
                return True
            if (
                index > _HOPELESS_STAGE
                and self.stuck.mean() > _HOPELESS
                and not problem.follows.any()
            ):
                return False
            if len(late := delays.decide(index, sizes, residuals)):
                optimiser.revise(late)
            residuals = self._iterated(optimiser, self._stage(index), STAGE_LENGTH, budget)
        self._report_obstruction(gate, budget, residuals)
        return False

    def _optimiser(self, stays_close: Array | bool) -> Optimiser:
        problem, course = self._problem, self._course
        setup = Setup(
            *(course.reference, course.low, course.high, self._buffer),
            *(_LONGEST_STEP * problem.safe_radius, self._limits, course.span, self._effort.aim),
            limit_keep=1.0,
            free_end=course.free_end,
            closeness=usual_weight(course.widest) * stays_close,
            offset=course.offset,
        )
        optimiser = Optimiser(problem, self._method, course.basis, self._backend, setup)
        optimiser.restart(course.first_guess(0.0))
        return optimiser

    def _stage(self, index: int) -> Stage:
        course, growth = self._course, min(self._effort.growth**index, _MOST_GROWTH)
        stage = stage_for(course.basis, course.widest, growth, self._method.gain, 1.0, self._orders)
        return stage._replace(step_share=min(_FIRST_STEP * 2.0**index, 1.0))

    def _iterated(self, optimiser: Optimiser, stage: Stage, count: int, budget: Budget) -> Array:
        while count:
            budget.spend(f"{self._method.name} optimiser, own clocks, attempt {self._level + 1}")
            count -= optimiser.iterate(stage, count, 0.0)[0]
        return optimiser.residuals()

    def _fit_limits(self, budget: Budget) -> None:
        """Replace each reference by the nearest that its robot could fly alone."""
        course, optimiser = self._course, self._optimiser(True)
        closeness, ramp = usual_weight(course.widest), _RAMP * course.dodge / course.span
        for index in range(_ALONE_STAGES):
            width = min(_ALONE_WIDTH * course.widest * _WIDER**index, course.basis.spans)
            stage = stage_alone(course.basis, closeness, width, ramp, self._orders)
            excess = self._iterated(optimiser, stage, _ALONE_LENGTH, budget)[EXCESS]
            if excess.max() < _SETTLED * self._tolerated and index + 1 >= _FEWEST_ALONE:
                break
        course.start_from(optimiser.coefficients())

    def _submit(self, gate: Gate, optimiser: Optimiser) -> bool:
        problem, course = self._problem, self._course
        spans = np.minimum(course.free_end, course.basis.spans)
        pieces = as_pieces(
            course.basis, optimiser.coefficients(), problem.start, spans, course.span
        )
        if gate.submit(pieces, self._method.name):
            return True
        assert gate.verdict is not None
        # A spline is not quite its reference, and may touch something between the samples.
        strayed = {v.robot: v.amount for v in gate.verdict.violations if v.kind == CORRIDOR.key}
        if strayed:
            by = _NARROWER * np.array([strayed.get(name, 0.0) for name in problem.names])
            self._limits[CORRIDOR] -= np.minimum(by, self._limits[CORRIDOR] / 2)
            optimiser.revise(np.flatnonzero(by))
        else:
            self._clear = max(self._clear - _STRICTER, _STRICTER)
        return False

    def _report_obstruction(self, gate: Gate, budget: Budget, residuals: Array) -> None:
        names = np.array(self._problem.names)
        touches = self.stuck & ~(residuals[PENETRATION] <= self._clear)
        if touches.any():
            who = listed(names[touches].tolist())
            budget.obstruction = f"the optimiser could not clear a way for {who}"
        elif self.stuck.any():
            who = listed(names[self.stuck].tolist())
            budget.obstruction = f"the optimiser could not meet the limits of {who}"
        elif gate.verdict is not None and gate.verdict.violations:
            budget.obstruction = f"in the last proposal, {gate.verdict.violations[0]}"


class _Delays:
    """Gives more time to the robots whose residuals have stopped falling."""

    def __init__(self, course: Course, robots: int) -> None:
        self._course, self._sizes, self._stalls = course, np.full(robots, np.inf), np.zeros(robots)

    def decide(self, index: int, sizes: Array, residuals: Array) -> Array:
        """`sizes` are above 1 for those who are not clear yet. Returns who was given more."""
        course, tangled, before = self._course, (sizes > 1).sum(), (self._sizes > 1).sum()
        self._stalls = (self._stalls + 1) * (sizes > np.maximum(_PROGRESS * self._sizes, 1.0))
        self._sizes, stalls = sizes, self._stalls * (index > _FIRST_DELAY)
        stalls *= course.free_end < course.latest
        # One that is in the way at its goal, or cannot dodge so near to it, stays free to move.
        free_until = residuals[WINDOW].astype(int) + _BRAKING_SPANS + 1
        waits = (stalls > 0) & (residuals[PENETRATION] > _CLEAR) & (free_until > course.free_end)
        waits &= tangled <= max(_FEW * len(sizes), _FEWEST)
        is_late = (stalls >= _PATIENCE) & ~waits & (tangled > _PROGRESS * before)
        if waits.any():
            course.wait_until(np.flatnonzero(waits), free_until[waits])
        if is_late.any():
            spans = np.ceil(_DELAY * course.free_end[is_late]).astype(int)
            course.put_off(np.flatnonzero(is_late), spans)
        self._stalls[waits | is_late] = 0
        return np.flatnonzero(waits | is_late)
