"""A trajectory for every robot."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .errors import InputError, listed, unknown
from .files import PathLike, write_file
from .mission import Span
from .outline import outline
from .pieces import Pieces
from .scenario import Scenario
from .trajectory import Trajectory, between, check_pieces

if TYPE_CHECKING:
    from ..certify.certificate import Certificate
    from .history import History
    from .tube import Tube

FORMAT = 1
CERTIFIED, BY_CONTROLLER = SEPARATIONS = ("certified", "by_controller")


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
        self.formations: tuple[Span, ...] = ()  # from when, and until when, each stands
        self.certificate: Certificate | None = None  # of a plan that `plan` has just made
        # What some methods add, for robots and pictures. None is saved.
        self.tube: Tube | None = None
        self.history: History | None = None
        self.meetings: Sequence[Array] = ()  # when each robot meets its waypoints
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

    def only(self, names: Iterable[str]) -> Plan:
        """The trajectories of some of the robots, in the order given."""
        names = list(dict.fromkeys(names))
        if missing := [name for name in names if name not in self]:
            raise InputError(f"the plan has no trajectory for {listed(missing)}")
        if not names:
            raise InputError("a plan needs at least one robot")
        pieces = self.pieces.only(np.array([self._index[name] for name in names]))
        other = Plan(names, pieces, self.method, self.separation)
        other.formations = self.formations
        return other

    def after(self, time: float) -> Plan:
        """What is left of the plan at `time`, moved to start at t = 0."""
        rest = {name: between(each, time, each.duration) for name, each in self.items()}
        later = Plan.of(rest, self.method, self.separation)
        later.formations = tuple(
            (max(begin - time, 0.0), end - time) for begin, end in self.formations if end >= time
        )
        return later

    def to_json(self) -> str:
        head: dict[str, Any] = {
            "format": FORMAT,
            "method": self.method,
            "separation": self.separation,
        }
        if self.formations:
            head["formations"] = [{"from": begin, "until": end} for begin, end in self.formations]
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
