"""Fleets with unicycles: plan as if all could move sideways, then make the unicycles drivable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ...model.kinds import HOLONOMIC
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory, joined, standing
from ...runtime.errors import NoPlanError, listed
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Attempts, Options, Stall
from ..motion.braking import Braking
from ..motion.jerk import jerk_limited
from ..motion.timing import end_directions, turning_times, working_limits
from ..optimise.scvx.slabs import Others
from ..optimise.scvx.solver import SPARE, Scvx

_SKETCH_SPARES, _SKETCH_LEVELS = (0.2, 0.08, 0.0), 3  # of the radius, by attempt; tries with any
_SEED_STEP = 1000  # between attempts, so that those of neighbouring seeds differ
_SAMPLES = 200
_STEP_RADII, _FEWEST_STEPS, _MOST_STEPS = 1.6, 32, 200  # radii that a step covers, and how many
_MORE_STEPS = (1.0, 4 / 3, 5 / 3, 2.0)  # times as many, by attempt
_LEAST_PAUSE = 1.5  # steps at each end, in which to turn
_BULGE_FACTOR = 1.3  # on the stray at the middle of a step, which is not always the largest
_FIRST_SLACK = 1.03  # on the sketch's time
_SWEEPS, _SOLVES = 24, 3  # over the fleet, and for each robot in one
_PATIENCE = 9  # sweeps in a row that leave no fewer robots stuck
_REACH, _NEAR = 3.0, 10.0  # radii that a place may move in a sweep, and within which others count
_LENGTHEN, _LENGTHEN_EVERY = 1.2, 3  # the factor on the horizon, and the sweeps between
_JERK_WINDOWS = (1.0, 0.4, 0.15)  # steps, in turn; a longer average makes a robot slip


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    """A moving fleet is planned from where it can stop."""
    braking = Braking(gate.problem)
    problem = braking.problem_at_rest
    for attempt in count() if braking.is_clear else ():
        seeded = replace(options, seed=options.seed + _SEED_STEP * attempt)
        if (sketch := _sketch(problem, budget, seeded, attempt)) is not None:
            _Refinement(problem, sketch, attempt).refine(gate, budget, braking)
        yield Stall.STUCK


def _sketch(problem: Problem, budget: Budget, options: Options, attempt: int) -> Pieces | None:
    """A holonomic plan. The first tries leave extra room for the unicycles' wider turns."""
    share = _SKETCH_SPARES[attempt % len(_SKETCH_SPARES)]
    free = np.full(len(problem), np.nan)
    kinds = [HOLONOMIC if kind.nonholonomic else kind for kind in problem.kinds]
    relaxed = problem.inflated(share).changed(kinds=kinds, start_yaw=free, goal_yaw=free)
    if np.isfinite([problem.max_speed, problem.max_accel]).any():
        relaxed = relaxed.changed(duration=None)
    gate, levels = Gate(relaxed), _SKETCH_LEVELS if share else None
    try:
        options.engine.propose(
            gate, budget, replace(options, warm_start=None, is_outermost=False), levels
        )
    except NoPlanError as error:
        if not share or type(error) is not NoPlanError:
            raise
    return None if gate.best is None else gate.best.pieces


class _Refinement:
    """The unicycles improve in turn, against the latest paths of all. The others keep theirs."""

    def __init__(self, problem: Problem, sketch: Pieces, attempt: int) -> None:
        self._problem = problem = problem.inflated(SPARE)
        takes = float(sketch.arrivals().max())
        line = sketch.sample(np.linspace(0, takes, _SAMPLES))[..., :3]
        before, after = (
            float(each.max()) for each in turning_times(problem, *end_directions(line))
        )
        fastest = np.linalg.norm(np.diff(line, axis=0), axis=2).max(0) * (_SAMPLES - 1)
        radii = (fastest / problem.safe_radius)[problem.unicycle].max() * (
            1 + (before + after) / takes
        )
        steps = int(
            np.clip(radii / _STEP_RADII, _FEWEST_STEPS, _MOST_STEPS)
            * _MORE_STEPS[attempt % len(_MORE_STEPS)]
        )
        lead, tail = (max(wait, _LEAST_PAUSE * takes / steps) for wait in (before, after))
        self._least_time = lead + takes + tail
        self._flown = {
            i: joined(
                [
                    standing((*problem.start[i], 0), lead),
                    flight,
                    standing((*problem.goal[i], 0), self._least_time - lead - flight.duration),
                ]
            )
            for i in np.flatnonzero(~problem.unicycle).tolist()
            for flight in [sketch.trajectory(i)]
        }
        times = np.linspace(-lead, takes + tail, 2 * steps + 1)
        samples = sketch.sample(times)[..., :3].swapaxes(0, 1)
        places = samples[:, ::2]
        strays = samples[:, 1::2] - (places[:, 1:] + places[:, :-1]) / 2
        bulge = _BULGE_FACTOR * np.linalg.norm(strays, axis=2)
        self._tracks = np.concatenate([places, np.pad(bulge, ((0, 0), (0, 1)))[..., None]], axis=2)
        horizon = problem.duration or _FIRST_SLACK * self._least_time
        self._drivers = {
            i: Scvx(problem.only([i]), places[i, :, :2], horizon)
            for i in np.flatnonzero(problem.unicycle).tolist()
        }
        self._steps = steps

    def refine(self, gate: Gate, budget: Budget, braking: Braking) -> None:
        at_fault, fewest, last = set(self._problem.names), len(self._drivers) + 1, 0
        for sweep in range(_SWEEPS):
            stuck = []
            for i, driver in self._drivers.items():
                budget.spend(f"steering the unicycles, sweep {sweep + 1}")
                others = self._others(i)
                if self._problem.names[i] in at_fault or not driver.settled(others):
                    driver.improve(others, _REACH * self._problem.safe_radius[i], _SOLVES)
                    driver.close_defects()
                    self._tracks[i] = driver.track()
                    stuck += [] if driver.settled(others) else [self._problem.names[i]]
            proposals = self._proposals() if not stuck or sweep % 2 else ()
            if any(gate.submit(braking.then(each), "scvx") for each in proposals):
                return
            # Robots that look settled must move too, if the certifier disagrees.
            violations = gate.verdict.violations if gate.verdict is not None and not stuck else ()
            at_fault = {each.robot for each in violations}
            if stuck:
                budget.obstruction = f"no drivable path was found for {listed(stuck)}"
            if len(stuck) < fewest:
                fewest, last = len(stuck), sweep
            elif sweep - last >= _PATIENCE:
                return
            if (sweep + 1) % _LENGTHEN_EVERY == 0:
                for driver in self._drivers.values():
                    driver.horizon *= _LENGTHEN

    def _others(self, robot: int) -> Others:
        problem, tracks = self._problem, self._tracks
        longest_step = np.linalg.norm(np.diff(tracks[robot, :, :2], axis=0), axis=1).max()
        reach = _NEAR * problem.safe_radius.max() + longest_step
        near = (np.abs(tracks[..., :2] - tracks[robot, :, :2]).max(2) < reach).any(1)
        near[robot] = False
        return Others.of(robot, problem.bodies, tracks, near)

    def _proposals(self) -> Iterator[Pieces]:
        problem, pieces = self._problem, self._pieces()
        if problem.smoothness[problem.unicycle].max() <= 1:
            yield pieces
            return
        step = float(pieces.arrivals().max()) / self._steps
        yield from (jerk_limited(problem, pieces, step * window) for window in _JERK_WINDOWS)

    def _pieces(self) -> Pieces:
        times = [driver.time_needed() for driver in self._drivers.values()]
        limited = self._flown and working_limits(self._problem)
        duration = max([*times, self._least_time] if limited else times)
        trajectories = {
            i: Trajectory(flight.durations * duration / flight.duration, flight.control_points)
            for i, flight in self._flown.items()
        }
        for i, driver in self._drivers.items():
            points = driver.control_points()
            trajectories[i] = Trajectory(np.full(len(points), duration / len(points)), points)
        return Pieces.of([trajectories[i] for i in range(len(self._problem))])
