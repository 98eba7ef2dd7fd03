"""Noticing a drone that strikes the floor or drags along it."""

from __future__ import annotations

import numpy as np

from ..certify.violation import Violation
from ..model.limits import Z
from ..model.problem import PAD_RADIUS, Problem
from ..runtime.arrays import Array

# A drone is on the floor within a share of its lift_height, or else of its radius.
_SKIN_OF_LIFT, _SKIN_OF_RADIUS = 0.25, 0.1
# There it may slide by so many radii; by more if it has no lift_height, and so takes off slantwise.
_SLIDE_WITH_LIFT, _SLIDE = 1 / 3, 1.0
_HARDEST_BRAKING = 200.0  # radii/s², for a robot with no max_accel
_TOUCHING = 0.02  # radii
_HARD_LANDING, _HARD_LANDING_RADII = 0.5, 3.0  # m/s, or radii a second if that is more


class FloorMonitor:
    """Call `observe` with each step's positions. Each robot gets one contact of a kind at most."""

    def __init__(self, problem: Problem) -> None:
        self._problem, radius = problem, problem.radius
        lifts = np.isfinite(problem.lift)
        lift_height = np.where(lifts, problem.lift, 0.0) - np.where(lifts, problem.ground, 0.0)
        self._skin = problem.ground + np.maximum(
            _SKIN_OF_LIFT * lift_height, _SKIN_OF_RADIUS * radius
        )
        self._slide = np.maximum(radius * np.where(lifts, _SLIDE_WITH_LIFT, _SLIDE), 3 * PAD_RADIUS)
        self._hard = np.maximum(_HARD_LANDING, _HARD_LANDING_RADII * radius)
        self._before: tuple[float, Array, Array] | None = None  # time, places, and sinking speeds
        self._landed_at = problem.start[:, :Z].copy()
        self._found: dict[tuple[str, int], Violation] = {}

    @property
    def contacts(self) -> list[Violation]:
        return list(self._found.values())

    def observe(self, time: float, positions: Array) -> None:
        problem, sinking = self._problem, np.zeros(len(positions))
        low = positions[:, Z] < self._skin
        if self._before is not None:
            then, before, sank = self._before
            sinking = (before[:, Z] - positions[:, Z]) / (time - then)
            # The step that meets the floor is cut short by it, so the one before counts too.
            touches = positions[:, Z] < problem.ground + _TOUCHING * problem.radius
            speed = np.maximum(sinking, self._least_impact(sank, before[:, Z], time - then))
            self._note("strike", time, speed, touches & (speed > self._hard))
            low &= before[:, Z] < self._skin
        arrives = ~low | (self._before is None)
        self._landed_at[arrives] = positions[arrives, :Z]
        slid = np.linalg.norm(positions[:, :Z] - self._landed_at, axis=1)
        self._note("drag", time, slid, slid > self._slide)
        self._before = time, positions.copy(), sinking

    def _least_impact(self, sank: Array, heights: Array, step: float) -> Array:
        """The speed at the floor of one who braked flat out from the middle of the step before."""
        problem = self._problem
        accel = np.minimum(problem.max_accel, _HARDEST_BRAKING * problem.radius)
        speed, way = (
            np.maximum(sank - accel * step / 2, 0.0),
            np.maximum(heights - problem.ground, 0.0),
        )
        return np.sqrt(np.maximum(speed**2 - 2 * accel * way, 0.0))

    def _note(self, kind: str, time: float, amounts: Array, who: Array) -> None:
        for i in np.flatnonzero(who).tolist():
            known = self._found.get((kind, i))
            if known is None or amounts[i] > known.amount:
                began = time if known is None else known.time
                self._found[kind, i] = Violation(
                    kind, self._problem.names[i], None, began, float(amounts[i])
                )
