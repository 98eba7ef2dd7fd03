"""A plan or a flight as samples, ready to be drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Array
from ..model.clearance import clearances
from ..model.history import History
from ..model.obstacles import CENTER, Solid, shape_extents, solids
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.tube import Tube
from ..sim.run import Run

_MOST_SOLIDS = 3000  # beyond this, obstacles are drawn as dots
_MOST_DOTS = 30_000  # more only slow the drawing
_PLACES, _SAMPLE_COUNTS = 200_000, (60, 600)  # for the whole fleet, and the fewest and most times


@dataclass(frozen=True, eq=False)
class Footage:
    problem: Problem
    times: Array
    positions: Array  # (times, robots, 3)
    title: str
    tube: Tube | None
    history: History | None = None

    @classmethod
    def of_plan(cls, problem: Problem, plan: Plan) -> Footage:
        times = np.linspace(0.0, plan.duration, int(np.clip(_PLACES // len(plan), *_SAMPLE_COUNTS)))
        title = f"Plan for {len(plan)} robots, {plan.duration:.1f} s ({plan.method})"
        return cls(
            problem, times, plan.pieces.sample(times)[..., :3], title, plan.tube, plan.history
        )

    @classmethod
    def of_run(cls, run: Run) -> Footage:
        title = f"Flight of {len(run.problem)} robots, {run.times[-1] - run.times[0]:.1f} s"
        return cls(run.problem, run.times, run.poses[..., :3], title, run.tube)

    @cached_property
    def view(self) -> Array:
        return self.problem.view(self.positions)

    @cached_property
    def gaps(self) -> dict[str, Array]:
        """The least clearance over time, by what it is from."""
        named = zip(
            ("between robots", "to obstacles"),
            clearances(self.problem, self.positions, self.times),
            strict=True,
        )
        return {label: gap for label, gap in named if np.isfinite(gap).all()}

    def speeds(self) -> Array:
        """Shape (times - 1, robots)."""
        return np.asarray(
            np.linalg.norm(np.diff(self.positions, axis=0), axis=2) / np.diff(self.times)[:, None]
        )

    def obstacles(self) -> tuple[list[Solid], Array]:
        """Those in view, as solids or, if there are very many, as dots."""
        shapes = self.problem.world.shapes
        centres, extents = shapes[:, CENTER], shape_extents(shapes)
        shown = shapes[
            ((centres + extents >= self.view[0]) & (centres - extents <= self.view[1])).all(1)
        ]
        if len(shown) <= _MOST_SOLIDS:
            return solids(shown, self.view), np.empty((0, 3))
        return [], shown[:: len(shown) // _MOST_DOTS + 1, CENTER]

    def frames(self, most: int) -> Array:
        """Indices of up to `most` evenly spaced samples, the first and last among them."""
        return np.unique(np.linspace(0, len(self.times) - 1, most).round().astype(int))
