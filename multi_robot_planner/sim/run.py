"""The record of a flight, and the verdict on it."""

from __future__ import annotations

import csv
import io
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..certify.certifier import contacts
from ..certify.mission import missed_waypoints, unseen_formations
from ..certify.proof import Curves
from ..certify.violation import Violation
from ..model.clearance import clearances
from ..model.names import csv_text
from ..model.pieces import Pieces
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.tube import Tube
from ..runtime.arrays import Array
from ..runtime.files import PathLike, write_file
from .floor import FloorMonitor
from .work import Work

ARRIVED = 0.1  # m
_FACING = 0.3  # rad from a waypoint's yaw; with no hold, a robot that lags turns back short of it
_BOUNDS_TOLERANCE = 1e-3  # m


@dataclass(frozen=True, eq=False)
class Run:
    """The record of a flight, from `simulate`.

    Attributes:
        times: Of the steps, in s.
        poses: x, y and z in m, and yaw in rad. The shape is (times, robots, 4).
        plan: The `Plan` that was flown, or None if it was made on the way.
        work: None without jobs. Its `jobs` have the `robot`, and the times `begun` and `done`, of
            each. Its `figures()` are those that `mrp simulate` prints.
    """

    problem: Problem
    times: Array
    poses: Array
    plan: Plan | None = None
    tube: Tube | None = None  # the last one flown
    touches: tuple[Violation, ...] = ()  # that the physics engine found, and jobs not done
    work: Work | None = None

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Contacts, with straight motion between the records, and what was not reached."""
        bounds = self.problem.bounds + np.array([[-_BOUNDS_TOLERANCE], [_BOUNDS_TOLERANCE]])
        misses = self.misses
        late = [
            Violation("goal", self.problem.names[i], None, float(self.times[-1]), float(misses[i]))
            for i in np.flatnonzero(misses > ARRIVED)
        ]
        found = *self.touches, *self._floor_contacts(), *self._contacts(bounds)
        return (*found, *self._skipped(self._flown), *late)

    @cached_property
    def _flown(self) -> Pieces:
        tracks = self.poses.swapaxes(0, 1)
        return Pieces.in_step(
            np.diff(self.times), np.stack([tracks[:, :-1], tracks[:, 1:]], axis=2)
        )

    def _contacts(self, bounds: Array) -> list[Violation]:
        none = np.full(len(self.problem), -np.inf)  # a flight may touch the floor, within reason
        margin, begin = np.zeros(len(self.problem)), float(self.times[0])
        bodies = self.problem.changed(margin=margin, bounds=bounds, floor=none, lift=none)
        found = contacts(bodies.changed(world=bodies.world.after(begin)), self._flown)
        return [replace(each, time=each.time + begin) for each in found]

    def _skipped(self, flown: Pieces) -> list[Violation]:
        """Waypoints and formations that were never reached. A flight may be late for them."""
        problem, near = self.problem, ARRIVED + self.problem.margin
        skipped = list(missed_waypoints(problem.untimed(), Curves.of(flown), near, _FACING))
        if problem.formations:
            skipped += unseen_formations(
                problem, flown, self.times - self.times[0], float(near.max())
            )
        return [replace(each, time=each.time + float(self.times[0])) for each in skipped]

    def _floor_contacts(self) -> list[Violation]:
        monitor = FloorMonitor(self.problem)
        for k in range(len(self.times)) if np.isfinite(self.problem.ground).any() else ():
            monitor.observe(float(self.times[k]), self.poses[k, :, :3])
        return monitor.contacts

    @cached_property
    def clearances(self) -> tuple[Array, Array]:
        """The least distance in m at each step: between robots' bodies, and to obstacles."""
        return clearances(self.problem, self.poses[..., :3], self.times)

    @property
    def misses(self) -> Array:
        """How far each robot ends from its goal, in m. Within 0.1 m it has arrived."""
        return np.asarray(np.linalg.norm(self.poses[-1, :, :3] - self.problem.goal, axis=1))

    def summary(self) -> str:
        """One line: who arrived, when, and the least clearances."""
        gaps = [
            f"{gap.min():.3f} m {where}"
            for gap, where in zip(self.clearances, ("between robots", "to obstacles"), strict=True)
            if np.isfinite(gap.min())
        ]
        least = f"; least clearance {', '.join(gaps)}" if gaps else ""
        return self._outcome() + least

    def _outcome(self) -> str:
        if self.work is not None:
            return self.work.outcome()
        arrived = f"{(self.misses <= ARRIVED).sum()} of {len(self.problem)} robots arrived"
        return f"{arrived} in {self.times[-1] - self.times[0]:.1f} s"

    def save(self, path: PathLike) -> None:
        """Write the run log as CSV.

        Args:
            path: The file. A failure leaves an existing one as it was.
        """
        write_file(path, self.to_csv())

    def to_csv(self) -> str:
        """The text of the run log."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(["t", "name", "x", "y", "z", "yaw"])
        names = [csv_text(name) for name in self.problem.names]
        for time, poses in zip(self.times.round(6).tolist(), self.poses.round(7), strict=True):
            writer.writerows(
                [time, name, *pose] for name, pose in zip(names, poses.tolist(), strict=True)
            )
        return out.getvalue()


def read_run(problem: Problem, path: Path) -> Run:
    """Read back a log that `Run.save` wrote for this problem."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = [[row[0], *row[2:]] for row in csv.reader(file)][1:]
    table = np.array(rows, float).reshape(-1, len(problem), 5)
    return Run(problem, table[:, 0, 0], table[..., 1:])
