"""A trajectory for every robot."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import Array
from .bezier import bernstein, elevate
from .errors import InputError, unknown
from .files import PathLike, write_file
from .outline import outline
from .scenario import Scenario
from .trajectory import Trajectory, between, check_pieces

if TYPE_CHECKING:
    from .history import History
    from .tube import Tube

FORMAT = 1
CERTIFIED, BY_CONTROLLER = SEPARATIONS = ("certified", "by_controller")


class Pieces(NamedTuple):
    """The pieces of a whole fleet in flat arrays; robot i's are first[i] to first[i + 1]."""

    first: Array
    durations: Array
    points: Array

    @classmethod
    def of(cls, trajectories: Sequence[Trajectory]) -> Pieces:
        degree = max(each.control_points.shape[1] for each in trajectories) - 1
        return cls(
            np.cumsum([0, *(len(each.durations) for each in trajectories)]),
            np.concatenate([each.durations for each in trajectories]),
            np.concatenate([elevate(each.control_points, degree) for each in trajectories]),
        )

    @classmethod
    def in_step(cls, durations: Array, points: Array) -> Pieces:
        """Robots that share their knots; `points` has shape (robots, pieces, degree + 1, 4)."""
        robots, count = points.shape[:2]
        flat = np.ascontiguousarray(points).reshape(robots * count, -1, 4)
        return cls(np.arange(robots + 1) * count, np.tile(durations, robots), flat)

    def trajectory(self, robot: int) -> Trajectory:
        own = slice(self.first[robot], self.first[robot + 1])
        # Copies, so that a certified plan cannot be edited through its trajectories.
        return Trajectory(self.durations[own].copy(), self.points[own].copy())

    def arrivals(self) -> Array:
        return np.add.reduceat(self.durations, self.first[:-1])

    def owners(self) -> Array:
        """The robot that each piece belongs to."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def stretched(self, factor: float) -> Pieces:
        """The same motion, taking `factor` times as long."""
        return self._replace(durations=self.durations * factor)

    def sample(self, times: Array) -> Array:
        """Every robot's pose at each of the times, shape (times, robots, 4)."""
        starts = np.cumsum(self.durations) - self.durations
        at = np.maximum(times, 0.0)[:, None] + starts[self.first[:-1]]
        piece = np.minimum(starts.searchsorted(at, side="right"), self.first[1:]) - 1
        s = np.minimum((at - starts[piece]) / self.durations[piece], 1.0)
        weights = bernstein(self.points.shape[1] - 1, s)
        return np.asarray((weights[..., None, :] @ self.points[piece])[..., 0, :])


class Plan(Mapping[str, Trajectory]):
    """Maps each robot's name to its trajectory. Get one from `plan` or `load_plan`.

    `separation` is only what the plan claims; `check` proves it.
    """

    def __init__(
        self, names: Sequence[str], pieces: Pieces, method: str, separation: str = CERTIFIED
    ) -> None:
        check_pieces(pieces.durations, pieces.points)
        if separation not in SEPARATIONS:
            raise InputError(unknown("separation", separation, SEPARATIONS), "separation")
        self.pieces = pieces
        self.method = method
        self.separation = separation
        # What some methods add, for robots and pictures. Neither is saved.
        self.tube: Tube | None = None
        self.history: History | None = None
        # The scenario, or its outline, goes into the file so that an export can be proved again.
        self.source: Scenario | dict[str, Any] | None = None
        self._index = {name: i for i, name in enumerate(names)}

    @classmethod
    def of(
        cls, trajectories: Mapping[str, Trajectory], method: str, separation: str = CERTIFIED
    ) -> Plan:
        """A plan from trajectories made elsewhere."""
        if not trajectories:
            raise InputError("a plan needs at least one robot")
        return cls(list(trajectories), Pieces.of(list(trajectories.values())), method, separation)

    def __getitem__(self, name: str) -> Trajectory:
        return self.pieces.trajectory(self._index[name])

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return f"<Plan by {self.method}: {len(self)} robots, {self.duration:.2f} s>"

    @property
    def duration(self) -> float:
        """When the last robot arrives, in seconds."""
        return float(self.pieces.arrivals().max())

    def after(self, time: float) -> Plan:
        """What is left of the plan at `time`, moved to start at t = 0."""
        rest = {name: between(each, time, each.duration) for name, each in self.items()}
        return Plan.of(rest, self.method, self.separation)

    def to_json(self) -> str:
        head: dict[str, Any] = {
            "format": FORMAT,
            "method": self.method,
            "separation": self.separation,
        }
        if self.source is not None:
            head["scenario"] = (
                outline(self.source) if isinstance(self.source, Scenario) else self.source
            )
        robots = ",\n".join(_robot_json(name, trajectory) for name, trajectory in self.items())
        return f'{json.dumps(head)[:-1]}, "robots": [\n{robots}\n]}}\n'

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON. A failure leaves an existing file as it was."""
        write_file(path, self.to_json())


def _robot_json(name: str, trajectory: Trajectory) -> str:
    rows = zip(trajectory.durations.tolist(), trajectory.control_points.tolist(), strict=True)
    pieces = [{"duration": duration, "control_points": points} for duration, points in rows]
    return json.dumps({"name": name, "pieces": pieces}, separators=(",", ":"))
