"""Fleets with unicycles: plan as if all could move sideways, then make the unicycles drivable."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

import numpy as np

from ..model.arrays import Array
from ..model.errors import InfeasibleError, NoPlanError, listed
from ..model.kinds import HOLONOMIC
from ..model.plan import Pieces
from ..model.problem import Problem
from ..model.trajectory import Trajectory, joined, standing
from .braking import Braking
from .budget import Budget
from .decentralized.negotiation import negotiate
from .decentralized.scvx import SPARE, Scvx, turning_times
from .decentralized.slabs import Others
from .gate import Gate
from .holonomic import plan_holonomic
from .options import Options

_SWEEPS = 24
_LENGTHEN = 1.2
_SLOW_PLANS = 3


def plan_wheeled(gate: Gate, budget: Budget, options: Options) -> None:
    braking = Braking(gate.problem)
    if not braking.is_clear:
        raise InfeasibleError(
            "the unicycles must first brake in a straight line, and would collide"
        )
    problem = braking.problem_at_rest
    if options.method == "decentralized":
        pieces, history = negotiate(
            problem.changed(duration=braking.time_left), budget, options.seed
        )
        if not gate.submit(braking.then(pieces), "decentralized"):
            raise NoPlanError(f"the agents' plan was not proved: {gate.verdict}")
        if gate.best is not None:
            gate.best.history = history
        return
    for attempt in count():
        if gate.best is not None or len(gate.too_slow) >= _SLOW_PLANS:
            return
        sketch = _sketch(
            problem, budget, replace(options, seed=options.seed + 1000 * attempt), attempt
        )
        if sketch is not None:
            _Refinement(problem, sketch, attempt, braking.time_left).refine(gate, budget, braking)


def _sketch(problem: Problem, budget: Budget, options: Options, attempt: int) -> Pieces | None:
    """A holonomic plan. The first tries leave extra room for the unicycles' wider turns."""
    share = (0.2, 0.08, 0.0)[attempt % 3]
    free = np.full(len(problem), np.nan)
    relaxed = problem.inflated(share).changed(
        kinds=[HOLONOMIC] * len(problem), start_yaw=free, goal_yaw=free
    )
    if np.isfinite([problem.max_speed, problem.max_accel]).any():
        relaxed = relaxed.changed(duration=None)
    gate = Gate(relaxed)
    try:
        plan_holonomic(gate, budget, replace(options, warm_start=None), levels=3 if share else None)
    except NoPlanError as error:
        if not share or type(error) is not NoPlanError:
            raise
    return None if gate.best is None else gate.best.pieces


class _Refinement:
    """The unicycles improve in turn, against the latest paths of all. The others keep theirs."""

    def __init__(
        self, problem: Problem, sketch: Pieces, attempt: int, duration: float | None
    ) -> None:
        self._problem = problem = problem.changed(duration=duration).inflated(SPARE)
        takes = float(sketch.arrivals().max())
        line = sketch.sample(np.linspace(0, takes, 200))[..., :3]
        moves = np.diff(line, axis=0)
        first, last = _first_direction(line), -_first_direction(line[::-1])
        before, after = (float(times.max()) for times in turning_times(problem, first, last))
        fastest = (np.linalg.norm(moves, axis=2).max(0) * len(moves) / problem.robot_radius)[
            problem.unicycle
        ]
        steps = int(
            np.clip(fastest.max() * (1 + before / takes + after / takes) / 1.6, 32, 200)
            * (1 + attempt % 4 / 3)
        )
        lead, tail = (max(wait, 1.5 * takes / steps) for wait in (before, after))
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
        samples = sketch.sample(np.linspace(-lead, takes + tail, 2 * steps + 1))[..., :3].swapaxes(
            0, 1
        )
        places = samples[:, ::2]
        bulge = 1.3 * np.linalg.norm(
            samples[:, 1::2] - (places[:, 1:] + places[:, :-1]) / 2, axis=2
        )
        self._tracks = np.concatenate([places, np.pad(bulge, ((0, 0), (0, 1)))[..., None]], axis=2)
        horizon = duration or 1.03 * self._least_time
        self._drivers = {
            i: Scvx(problem.only([i]), places[i, :, :2], horizon)
            for i in np.flatnonzero(problem.unicycle).tolist()
        }

    def refine(self, gate: Gate, budget: Budget, braking: Braking) -> None:
        for sweep in range(_SWEEPS):
            stuck = []
            for i, driver in self._drivers.items():
                budget.spend(f"steering the unicycles, sweep {sweep + 1}")
                others = self._others(i)
                if not sweep or not driver.settled(others):
                    driver.improve(others, 3 * self._problem.robot_radius[i], 3)
                    self._tracks[i] = driver.track()
                    stuck += [] if driver.settled(others) else [self._problem.names[i]]
            if (not stuck or sweep % 2) and gate.submit(braking.then(self._pieces()), "scvx"):
                return
            if stuck:
                budget.obstruction = f"no drivable path was found for {listed(stuck)}"
            if sweep % 3 == 2:
                for driver in self._drivers.values():
                    driver.horizon *= _LENGTHEN

    def _others(self, robot: int) -> Others:
        problem, tracks = self._problem, self._tracks
        reach = (
            10 * problem.robot_radius.max()
            + np.linalg.norm(np.diff(tracks[robot, :, :2], axis=0), axis=1).max()
        )
        near = (np.abs(tracks[..., :2] - tracks[robot, :, :2]).max(2) < reach).any(1)
        near[robot] = False
        downwash = np.maximum(problem.downwash[near], problem.downwash[robot])
        return Others(tracks[near], problem.robot_radius[near], downwash)

    def _pieces(self) -> Pieces:
        times = [driver.time_needed() for driver in self._drivers.values()]
        limited = (
            self._flown and np.isfinite([self._problem.max_speed, self._problem.max_accel]).any()
        )
        duration = max([*times, self._least_time] if limited else times)
        trajectories = {
            i: Trajectory(flight.durations * duration / flight.duration, flight.control_points)
            for i, flight in self._flown.items()
        }
        for i, driver in self._drivers.items():
            points = driver.control_points()
            trajectories[i] = Trajectory(np.full(len(points), duration / len(points)), points)
        return Pieces.of([trajectories[i] for i in range(len(self._problem))])


def _first_direction(line: Array) -> Array:
    """For each robot, the offset to the first sample that is some way from where it began."""
    offsets = line - line[0]
    distances = np.linalg.norm(offsets, axis=2)
    return np.asarray(
        offsets[(distances >= 0.05 * distances.max(0)).argmax(0), np.arange(line.shape[1])]
    )
