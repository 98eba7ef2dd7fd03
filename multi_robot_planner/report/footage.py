"""A plan or a flight as samples, ready to be drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.shapes import CENTER, TALL, shape_extents
from ..model.clearance import clearances
from ..model.history import History
from ..model.lights import WHITE, lights
from ..model.mission import Span
from ..model.obstacles import Solid, solids
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import ground_height
from ..model.tube import Tube
from ..runtime.arrays import Array
from ..runtime.errors import counted
from ..sim.run import Run

_MOST_SOLIDS = 3000  # beyond this, obstacles are drawn as dots
_NEARBY = 0.5  # of the size of the robots' own view: how far it grows to show something else
_PASS_SAMPLES = 2000  # of the obstacles' paths, to find when they have gone by
_PASSING = 4.0  # safe radii from a goal, within which an obstacle is still worth watching
_MOST_DOTS = 30_000  # more only slow the drawing
_MOST_PATHS, _SOME_PATHS = 200, 40  # robots; of a larger fleet, more paths would hide each other
_PLACES, _SAMPLE_COUNTS = 200_000, (120, 600)  # for the whole fleet, and the fewest and most times


@dataclass(frozen=True, eq=False)
class Footage:
    problem: Problem
    times: Array
    positions: Array  # (times, robots, 3)
    title: str
    tube: Tube | None
    history: History | None = None
    plan: Plan | None = None
    run: Run | None = None

    @classmethod
    def of_plan(cls, problem: Problem, plan: Plan) -> Footage:
        count = int(np.clip(_PLACES // len(plan), *_SAMPLE_COUNTS))
        times = np.linspace(0.0, plan.duration, count)
        if (end := _last_pass(problem)) > plan.duration + times[1]:
            # However long the wait for an obstacle, the robots' own motion keeps its samples.
            more = min(int((end - plan.duration) / times[1]), count)
            times = np.append(times, np.linspace(plan.duration, end, more + 1)[1:])
        times = np.union1d(times, [sum(span) / 2 for span in plan.formations])
        title = f"Plan for {counted(len(plan), 'robot')}, {plan.duration:.1f} s ({plan.method})"
        return cls(
            problem, times, plan.pieces.sample(times)[..., :3], title, plan.tube, plan.history, plan
        )

    @classmethod
    def of_run(cls, run: Run) -> Footage:
        title = (
            f"Flight of {counted(len(run.problem), 'robot')}, {run.times[-1] - run.times[0]:.1f} s"
        )
        return cls(
            run.problem, run.times, run.poses[..., :3], title, run.tube, plan=run.plan, run=run
        )

    @cached_property
    def view(self) -> Array:
        """Round the robots, what moves near them, and the floor if it is not far below."""
        view = self.problem.view(
            np.vstack([self.positions.reshape(-1, 3), *self.references.values()])
        )
        reach = _NEARBY * np.ptp(view, axis=0).max()
        nearby = view + np.array([[-reach], [reach]])
        extents = shape_extents(self.problem.world.moving.shapes)
        for track, extent in zip(self.obstacle_tracks, extents, strict=True):
            box = np.clip([track.min(0) - extent, track.max(0) + extent], *nearby)
            shown = (extent < TALL) & (box[0] < box[1]).all()
            view[0, shown] = np.minimum(view[0], box[0])[shown]
            view[1, shown] = np.maximum(view[1], box[1])[shown]
        if self.floor is not None and self.floor > nearby[0, 2]:
            view[0, 2] = min(view[0, 2], self.floor - self.problem.radius.max())
        return view

    @cached_property
    def floor(self) -> float | None:
        """If any robot is held above one."""
        return ground_height(self.problem.scenario) if self.problem.floor.max() > -np.inf else None

    @cached_property
    def obstacle_tracks(self) -> list[Array]:
        """The corners of each moving obstacle's path, from time 0 to its end."""
        moving = self.problem.world.moving
        ways = map(moving.pieces.trajectory, range(len(moving.shapes)))
        return [way(way.knots)[:, :3] for way in ways]

    def moving_obstacles(self, time: float) -> list[Solid]:
        return solids(self.problem.world.moving.at(time), self.view)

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
        """Those in view that stand still, as solids or, if there are very many, as dots."""
        shapes = self.problem.world.shapes
        centres, extents = shapes[:, CENTER], shape_extents(shapes)
        shown = shapes[
            ((centres + extents >= self.view[0]) & (centres - extents <= self.view[1])).all(1)
        ]
        if len(shown) <= _MOST_SOLIDS:
            return solids(shown, self.view), np.empty((0, 3))
        return [], shown[:: len(shown) // _MOST_DOTS + 1, CENTER]

    def frames(self, most: int) -> Array:
        """Indices of up to `most` evenly spaced samples, the first and last among them.

        There is one more in the middle of each formation's hold.
        """
        holds = [self.frame_at(sum(span) / 2) for span in self.spans]
        return np.unique([*np.linspace(0, len(self.times) - 1, most).round().astype(int), *holds])

    def frame_at(self, time: float) -> int:
        return int(np.abs(self.times - time).argmin())

    @property
    def is_show(self) -> bool:
        return bool(self.problem.formations) and not self.problem.planar.all()

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.plan.formations if self.plan else ()

    @cached_property
    def with_paths(self) -> list[int]:
        """The robots whose paths are drawn."""
        count = len(self.problem)
        if count <= _MOST_PATHS:
            return list(range(count))
        return sorted(np.random.default_rng(0).choice(count, _SOME_PATHS, replace=False).tolist())

    @cached_property
    def waypoints(self) -> tuple[Array, list[int]]:
        """The places of those robots' waypoints, and whose each is."""
        problem, robots = self.problem, self.with_paths
        return np.concatenate([problem.places_via(i) for i in robots]), [
            i for i in robots for _ in problem.via[i]
        ]

    @cached_property
    def references(self) -> dict[int, Array]:
        """Of those robots, at the same times as their positions."""
        follow, times = self.problem.follow, self.times
        return {i: each(times) for i in self.with_paths if (each := follow[i])}

    def deviations(self) -> Array:
        """From those references, shape (references, times)."""
        ways = [places - self.positions[:, i] for i, places in self.references.items()]
        return np.asarray(np.linalg.norm(ways, axis=2))

    @cached_property
    def facing(self) -> tuple[Array, Array]:
        """Level directions, to the right and towards a viewer, that show the formations widest."""
        spread = np.diag([1e-3, 0.0])
        for formation in self.problem.formations:
            points = np.array([point[:2] for point in formation.points])
            spread += np.cov(points.T, bias=True) * np.array([[1.1, 1.0], [1.0, 1.0]])
        x, y = np.linalg.eigh(spread)[1][:, 1]
        right = np.array([x, y, 0.0]) * np.sign(x if abs(x) > abs(y) else y)
        return right, np.array([right[1], -right[0], 0.0])

    def lights(self, frames: Array) -> Array:
        """Each robot's red, green and blue, from 0 to 255, at some of the times."""
        if self.plan is None:
            return np.full((len(frames), len(self.problem), 3), WHITE)
        return lights(self.problem.formations, self.plan, self.times[frames])


def _last_pass(problem: Problem) -> float:
    """When an obstacle last moves near a goal, since robots that have arrived must be clear too."""
    moving = problem.world.moving
    times, last = np.linspace(0.0, moving.end, _PASS_SAMPLES), 0.0
    for row, extent in enumerate(shape_extents(moving.shapes)):
        track = moving.pieces.trajectory(row)(times)[:, :3]
        moves = np.flatnonzero(np.diff(track, axis=0).any(1) & (times[1:] > last)) + 1
        reach = extent + _PASSING * problem.safe_radius[:, None]
        low, high = problem.goal - reach, problem.goal + reach
        for i in np.flatnonzero(((low < track.max(0)) & (high > track.min(0))).all(1)):
            passes = moves[((low[i] < track[moves]) & (track[moves] < high[i])).all(1)]
            last = float(times[passes].max(initial=last))
    return last
