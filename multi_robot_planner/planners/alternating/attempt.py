"""One run of an optimiser, from a first guess to a proved plan or a stall."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...backends.interface import Backend, Scene
from ...model.arrays import Array
from ...model.errors import listed
from ...model.plan import Pieces, Plan
from ...model.problem import Problem
from ..budget import Budget
from ..gate import Gate
from ..timing import (
    HEADROOM,
    least_time,
    straight_distances,
    time_scale,
    working_accel,
    working_limits,
)
from . import guess
from .basis import DEGREE, FREE, Basis, basis_for
from .optimiser import Optimiser, Setup
from .schedule import STAGE_LENGTH, stage_for

_BUFFERS = (0.08, 0.08, 0.04, 0.15, 0.02)  # of the radius, by level; it covers what samples miss
_CLEAR = 0.6  # the penetration below which an iterate is worth certifying
_WARM_STAGE = 5  # a warm start skips the early stages, which would straighten it out
_TAUT = 0.05  # the waste of length and time that is left as it is
_TIGHTENINGS, _CANDIDATES = 3, 8  # runs of the schedule, and clear iterates compared in each


class Attempt:
    """Each `level` up takes more spans, a slower schedule and a wilder first guess."""

    def __init__(
        self, problem: Problem, method: type[Optimiser], backend: Backend, level: int
    ) -> None:
        self._problem, self._backend, self._level = problem, backend, level
        self._limits = working_limits(problem)
        self._basis = basis = basis_for(self._spans(), 4 + min(level // 2, 2))
        if problem.moving:
            self._lines, self._duration = guess.steered(problem, basis, 0.85 * 0.87 ** (level % 6))
        else:
            self._duration = problem.duration or self._target_duration(basis)
            self._lines = guess.straight_lines(problem, basis, self._duration)
        buffer = _BUFFERS[level % len(_BUFFERS)] * problem.robot_radius
        self._low, self._high = self._coefficient_bounds(2 * buffer)
        self._clamp(self._lines)
        columns = [problem.robot_radius, problem.obstacle_radius, 1 / problem.downwash, buffer]
        world = problem.world
        scene = Scene(np.column_stack(columns), basis.mobility, world.shapes, world.tree)
        limits = {
            limit: HEADROOM * bounds * self._duration**limit.order
            for limit, bounds in self._limits.items()
        }
        longest_step = 2.2 * problem.robot_radius + 0.01 * straight_distances(problem)
        setup = Setup(
            problem.start,
            self._lines,
            self._low,
            self._high,
            longest_step,
            limits,
        )
        self._optimiser = method(basis, backend, scene, setup)
        # Pushes between robots cancel in the fleet's mean, so it needs damping only against others.
        alone = not (len(world.shapes) or self._limits or problem.scenario.bounds)
        self._stage = partial(stage_for, basis, gain=method.gain, mean_share=0.0 if alone else 0.7)
        self._allowed_penetration, self._penetration = _CLEAR, np.zeros(0)
        self._growth = 1.0 + 1.5 / (1 + level) ** 0.7

    def run(self, gate: Gate, budget: Budget, seed: int, earlier: Plan | None = None) -> bool:
        """Whether a plan was proved. Otherwise the budget is told who is in the way."""
        first_stage = _WARM_STAGE if earlier else 0
        self._optimiser.enter(self._stage(self._growth**first_stage))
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
                self._allowed_penetration = float(self._penetration.max()) - 0.1
        proved = quickest is not None and self._submit(gate, quickest[1], quickest[0])
        self._report_obstruction(gate, budget)
        return proved

    def _clear_iterates(self, budget: Budget, first_stage: int) -> Iterator[Array]:
        """Iterate until progress stalls, and yield the coefficients whenever they look clear."""
        optimiser, backend = self._optimiser, self._backend
        patience = 60 + 20 * min(self._level, 6) + int(len(self._problem) ** 0.5)
        iteration, last, least = 0, patience, np.inf
        while iteration < last:
            optimiser.enter(
                self._stage(self._growth ** min(first_stage + iteration // STAGE_LENGTH, 99))
            )
            self._penetration = optimiser.measure()
            if iteration % backend.check_every == 0:
                budget.spend(
                    f"{optimiser.name} optimiser, attempt {self._level + 1}, iteration {iteration}"
                )
                excess = float(self._penetration.max()) - self._allowed_penetration
                if max(excess, 0.02) < 0.7 * least:
                    least, last = max(excess, 0.02), max(last, iteration + patience // 2)
                if excess < 0:
                    yield backend.to_host(optimiser.coefficients).copy()
            optimiser.improve()
            iteration += 1

    def _tighten(self, gate: Gate, budget: Budget, coefficients: Array, takes: float) -> None:
        """Run the schedule again from clear paths, which sheds the detours of the first tangle."""
        waste = self._waste(coefficients, takes)
        for _ in range(_TIGHTENINGS):
            if waste < _TAUT:
                return
            self._optimiser.restart(coefficients)
            iterates = islice(self._clear_iterates(budget, 0), _CANDIDATES)
            timed = [(each, self._time_needed(each)) for each in iterates]
            timed = [each for each in timed if not self._fixed or each[1] <= self._duration]
            if not timed:
                return
            coefficients, takes = min(timed, key=lambda each: self._waste(*each))
            before, waste = waste, self._waste(coefficients, takes)
            if (
                waste > before
                or not self._submit(gate, coefficients, takes)
                or waste > before - 0.01
            ):
                return

    def _waste(self, coefficients: Array, takes: float) -> float:
        """The share by which the paths are longer than straight, plus that of any lost time."""
        steps = np.diff(coefficients, axis=0)
        length = np.sqrt((steps * steps).sum(2)).sum()
        straight = np.sqrt((np.diff(self._lines, axis=0) ** 2).sum(2)).sum()
        late = 0.0 if self._fixed else max(takes / self._duration - 1, 0.0)
        return float(length / (straight + 1e-9) - 1 + late)

    @property
    def _fixed(self) -> bool:
        """Whether the duration is settled, so that the limits must be met by optimising."""
        return self._problem.duration is not None or self._problem.moving

    def _spans(self) -> int:
        problem = self._problem
        lengths = straight_distances(problem).max() / problem.robot_radius.mean()
        spans = max(14 * (lengths / 40) ** 0.4, 12 if self._limits else 8) * (
            1.5 if problem.moving else 1
        )
        return int(min(min(spans, 60) * 1.35 ** (self._level % 6), 120, 1e6 / len(problem) + 12))

    def _target_duration(self, basis: Basis) -> float:
        problem = self._problem
        times = least_time(straight_distances(problem), problem.max_speed, working_accel(problem))
        leisure = 1.1 + 0.1 * (self._level % 6)
        return max(leisure * float(times.max()) / guess.moving_share(basis), 0.1)

    def _coefficient_bounds(self, inset: Array) -> tuple[Array, Array]:
        """Limits on the coefficients: a little inside the bounds, unless an end is closer."""
        problem, workspace = self._problem, self._problem.workspace()
        ends = np.array([problem.start, problem.goal])
        low = np.minimum(workspace[:, :3] + inset[:, None], ends.min(0))
        high = np.maximum(workspace[:, 3:] - inset[:, None], ends.max(0))
        return low - problem.start, high - problem.start

    def _clamp(self, coefficients: Array) -> None:
        np.clip(coefficients[FREE], self._low, self._high, out=coefficients[FREE])

    def _start(self, gate: Gate, random: np.random.Generator, earlier: Plan | None) -> bool:
        """Try the plain first guess, and bend the robots for which it fails."""
        problem, optimiser = self._problem, self._optimiser
        first, settled = self._lines.copy(), np.zeros(len(problem), bool)
        if earlier is not None:
            first, settled = guess.from_plan(
                problem, self._basis, self._lines, earlier, self._duration
            )
            self._clamp(first)
        optimiser.restart(first)
        penetration = self._backend.to_host(optimiser.measure())
        if penetration.max() < (_CLEAR + 0.2 if earlier else 1.0):
            takes = self._time_needed(first)
            if takes <= 1.15 * self._duration and self._submit(gate, first, takes) and gate.best:
                return True
        bent = (penetration > _CLEAR) & ~settled
        first += guess.bends(problem, self._basis, 1.0 + self._level % 7, random) * bent[:, None]
        self._clamp(first)
        optimiser.restart(first)
        return False

    def _bezier(self, coefficients: Array) -> Array:
        """Control points, shape (spans, degree + 1, robots, 3)."""
        basis = self._basis
        flat = basis.to_bezier.reshape(-1, basis.size) @ coefficients.reshape(basis.size, -1)
        return np.asarray(flat.reshape(basis.spans, DEGREE + 1, -1, 3))

    def _time_needed(self, coefficients: Array) -> float:
        """The duration at which these paths come up to their limits."""
        if not self._limits:
            return self._duration
        use = 1.0 - 1e-6 if self._fixed else HEADROOM
        limits = {limit: use * bounds for limit, bounds in self._limits.items()}
        return max(time_scale(self._bezier(coefficients), 1 / self._basis.spans, limits), 1e-2)

    def _submit(self, gate: Gate, coefficients: Array, takes: float) -> bool:
        problem, spans = self._problem, self._basis.spans
        points = np.zeros((len(problem), spans, DEGREE + 1, 4))
        np.add(self._bezier(coefficients), problem.start, out=points[..., :3].transpose(1, 2, 0, 3))
        duration = self._duration if problem.moving else takes
        return gate.submit(
            Pieces.in_step(np.full(spans, duration / spans), points), self._optimiser.name
        )

    def _report_obstruction(self, gate: Gate, budget: Budget) -> None:
        penetration = self._backend.to_host(self._penetration)
        stuck = [
            self._problem.names[i] for i in np.argsort(-penetration)[: (penetration > _CLEAR).sum()]
        ]
        if stuck:
            budget.obstruction = f"the optimiser could not clear a way for {listed(stuck)}"
        elif gate.verdict is not None and gate.verdict.violations:
            budget.obstruction = f"in the last proposal, {gate.verdict.violations[0]}"
        else:
            budget.obstruction = "the optimiser could not meet the limits in the time allowed"
