"""The optimisers' iteration in Numba. cuda_iteration.cu computes the same on a GPU."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import in_place, inner
from ..runtime.threads import in_parallel, thread_count
from .cpu_forces import find_forces
from .cpu_obstacles import push_off_obstacles
from .cpu_pairs import push_pairs
from .cpu_pushes import Window
from .cpu_state import (
    FACTS,
    IDS,
    MULTIPLIERS,
    OWNER,
    RECORD_ROWS,
    Scratch,
    State,
    make_scratch,
    make_state,
)
from .cpu_steps import take_steps
from .interface import (
    DEVIATION,
    FREE_END,
    HEIGHT,
    ORDER,
    PENETRATION,
    REACH,
    REFERENCE,
    SLOTS,
    Given,
    Stage,
    Task,
)
from .simd import greatest, least, load, repeated, save
from .splines import Splines

_CONTACTS, _FORCES, _STEPS, _PHASES = range(4)
_WINDOWS_AT_ONCE = 50_000  # with more, even one thread returns after each iteration
_WINDOWS_PER_THREAD = 5000  # of all robots together; less is not worth waking a thread for


@inner
def _begin_window(
    window: Window, weights: Array, bodies: Array, coefficients: Array, tracks: Array, boxes: Array
) -> None:
    """Sample each robot, put a box round it, and set its last contacts aside."""
    index, _, records, numbers, memory, _, _ = window
    for i in range(len(bodies)):
        for axis in range(3):
            track = repeated(0.0)
            for k in range(ORDER):
                track = track + load(weights, (k, 0)) * coefficients[i, axis, np.uint64(index + k)]
            save(tracks, (i, axis, 0), track)
            reach = bodies[i, HEIGHT if axis == 2 else REACH]
            boxes[0, axis, i] = bodies[i, axis] + least(track) - reach
            boxes[0, axis + 3, i] = bodies[i, axis] + greatest(track) + reach
        save(memory, (i, SLOTS), 0.0)
        numbers[i] = 0
    for number in range(1, numbers[-1] + 1):
        i = int(records[number, FACTS, OWNER])
        save(memory, (i, 0), load(records, (number, IDS, 0)))
        save(memory, (i, SLOTS), load(records, (number, MULTIPLIERS, 0)))
        for row in range(RECORD_ROWS):
            save(records, (number, row, 0), 0.0)
    numbers[-1] = 0


@in_place
def _run(
    task: Task,
    state: State,
    scratch: Scratch,
    stage: Stage,
    work: tuple[int, int, int, int],
    enough: float,
) -> tuple[int, float]:
    """`work` is the first phase, the end of the phases, and which of how many parts to do of each.

    Returns what `Iteration.iterate` does.
    """
    (first, end, part, parts), bodies, worst = work, task.bodies, np.inf
    tracks, memory, boxes, counters, pairs, rows, columns, deepest = scratch
    (weights, shares), surroundings = task.windows, task.surroundings
    keep = task.keep if task.remembers else -1.0
    moving = 0  # windows
    for body in bodies if stage.rho > 0.0 else bodies[:0]:
        moving = max(moving, min(int(body[FREE_END]), len(weights)))
    for phase in range(first, end):
        if phase % _PHASES == _CONTACTS:
            for k in range(part, moving, parts):
                records, numbers = state.records[k], state.numbers[k]
                window = Window(k, shares[k], records, numbers, memory, stage.rho, keep)
                _begin_window(window, weights[k], bodies, state.coefficients, tracks, boxes)
                work_space = tracks, boxes, counters, pairs
                push_pairs(window, bodies, task.cells, surroundings.relaxed, work_space)
                if len(surroundings.shapes):
                    push_off_obstacles(
                        window, bodies, surroundings, (tracks, boxes, counters, deepest)
                    )
        elif phase % _PHASES == _FORCES:
            for block in range(part, len(state.totals), parts):
                find_forces(task, stage, state, rows, block)
        else:
            robots = part * len(bodies) // parts, (part + 1) * len(bodies) // parts
            take_steps(task.splines, bodies, stage, state, (rows, columns), robots)
            worst = 0.0
            for penetration in state.residuals[PENETRATION]:
                worst = max(worst, penetration)
            if worst < enough:
                return phase // _PHASES + 1, worst
    return end // _PHASES, worst


class CpuIteration:
    def __init__(self, task: Task, given: Given) -> None:
        self._task, self._state = task, make_state(task)
        self._splines = Splines(task.splines, given)
        threads = min(self._state.numbers.size // _WINDOWS_PER_THREAD, thread_count())
        self._scratches = [make_scratch(task) for _ in range(max(threads, 1))]

    def restart(self, coefficients: Array) -> None:
        splines, state = self._task.splines, self._state
        self._splines.restart(coefficients)
        np.add(splines[:, REFERENCE], splines[:, DEVIATION], out=state.coefficients[:-1])
        state.records[:, : state.numbers[:, -1].max() + 1, MULTIPLIERS] = 0.0

    def revise(self, robots: Array, bodies: Array, bounds: Array) -> None:
        task = self._task
        task.bodies[robots], task.operators.bounds[robots] = bodies, bounds
        self._splines.revise(robots)
        splines = task.splines
        self._state.coefficients[robots] = splines[robots, REFERENCE] + splines[robots, DEVIATION]

    def iterate(self, stage: Stage, count: int, enough: float) -> tuple[int, float]:
        task, state, parts = self._task, self._state, len(self._scratches)
        if parts == 1 and state.numbers.size < _WINDOWS_AT_ONCE:
            return _run(task, state, self._scratches[0], stage, (0, _PHASES * count, 0, 1), enough)
        for phase in range(_PHASES):  # an iteration is then long, so the caller gets a look at each

            def work(part: int, phase: int = phase) -> None:
                _run(
                    task, state, self._scratches[part], stage, (phase, phase + 1, part, parts), 0.0
                )

            in_parallel(work, parts)
        return 1, float(state.residuals[PENETRATION].max())

    def residuals(self) -> Array:
        return self._state.residuals.copy()

    def coefficients(self) -> Array:
        return self._splines.measured()


class CpuBackend:
    name = "cpu"

    def iteration(self, task: Task, given: Given) -> CpuIteration:
        return CpuIteration(task, given)
