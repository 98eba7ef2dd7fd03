"""A trajectory for every robot."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed, unknown
from ..runtime.files import PathLike, numbers_json, write_file
from .mission import Span
from .outline import outline, relative_to, shape_sets, with_files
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
    """A mapping from each robot's name to its `Trajectory`.

    Get one from `plan`, `load_plan` or `Plan.of`.

    Attributes:
        method: What made it, as in "joint+route" where routes replaced a part of a first plan.
        separation: "certified", or "by_controller" for a plan that leaves it to the controllers to
            keep the robots apart. That is only what the plan claims; `check` proves it.
        formations: From when, and until when, each stands, in s.
        certificate: The `Certificate` of a plan that `plan` has just made, and otherwise None.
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
        self.formations: tuple[Span, ...] = ()
        self.in_tube: Span | None = None  # of a plan that first gathers, or leaves the tube early
        self.certificate: Certificate | None = None
        # What some methods add, for robots and pictures. None is saved.
        self.tube: Tube | None = None
        self.history: History | None = None
        self.meetings: Sequence[Array] = ()  # when each robot meets its waypoints
        self.is_trackable = False  # whether it has passed the check for lag
        # The scenario, or its outline, goes into the file so that an export can be proved again.
        self.source: Scenario | dict[str, Any] | None = None
        self.digests: Sequence[str] = ()  # of the maps and point clouds that an outline names
        self.part_from: float | None = None  # s into the scenario, if it is only a part of a plan
        self.file: Path | None = None  # that it was read from
        self._index = {name: i for i, name in enumerate(names)}

    @classmethod
    def of(
        cls, trajectories: Mapping[str, Trajectory], method: str, separation: str = CERTIFIED
    ) -> Plan:
        """A plan from trajectories that were made elsewhere.

        Args:
            trajectories: By the name of the robot.
            method: What to call their maker.
            separation: "certified" or "by_controller".
        """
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

    def _repr_png_(self) -> bytes | None:
        """A notebook shows this. Pictures are a higher layer's job, so that is asked by name."""
        saving = import_module("..report.saving", __package__)
        return None if self.source is None else bytes(saving.as_png(self))

    @property
    def duration(self) -> float:
        """When the last robot arrives, in s."""
        return float(self.pieces.arrivals().max())

    def only(self, names: Iterable[str]) -> Plan:
        """The plan of some of the robots.

        Args:
            names: Which, in the order wanted.
        """
        names = list(dict.fromkeys(names))
        if missing := [name for name in names if name not in self]:
            raise InputError(f"the plan has no trajectory for {listed(missing)}")
        if not names:
            raise InputError("a plan needs at least one robot")
        pieces = self.pieces.only(np.array([self._index[name] for name in names]))
        other = Plan(names, pieces, self.method, self.separation)
        other.formations, other.in_tube = self.formations, self.in_tube
        return self._with_source(other, None if len(other) == len(self) else 0.0)

    def after(self, time: float) -> Plan:
        """What is left of the plan, moved to start at t = 0.

        Args:
            time: From when, in s.
        """
        rest = {name: between(each, time, each.duration) for name, each in self.items()}
        later = Plan.of(rest, self.method, self.separation)
        later.formations = tuple(
            (max(begin - time, 0.0), end - time) for begin, end in self.formations if end >= time
        )
        return self._with_source(later, time)

    def _with_source(self, part: Plan, time: float | None) -> Plan:
        part.source, part.digests, part.file = self.source, self.digests, self.file
        part.part_from = self.part_from if time is None else (self.part_from or 0.0) + time
        return part

    def to_json(self, path: PathLike | None = None) -> str:
        """The text of a plan file.

        Args:
            path: Where it will be saved. Maps and point clouds are named from there, or else in
                full.
        """
        head: dict[str, Any] = {
            "format": FORMAT,
            "method": self.method,
            "separation": self.separation,
        }
        if self.formations:
            head["formations"] = [{"from": begin, "until": end} for begin, end in self.formations]
        if self.in_tube is not None:
            head["tube"] = {"from": self.in_tube[0], "until": self.in_tube[1]}
        if self.source is not None:
            source, digests = self.source, self.digests
            if isinstance(source, Scenario):
                digests = [each.digest for each in shape_sets(source)]
                source = outline(source)
            if path is not None and (os.path.isfile(path) or not os.path.exists(path)):
                source = with_files(source, relative_to(Path(path).resolve().parent))
            head |= {"scenario": source} | ({"digests": list(digests)} if digests else {})
            if self.part_from is not None:
                head["part_from"] = self.part_from
        robots = ",\n".join(map(self._robot_json, self._index))
        return f'{json.dumps(head, default=repr)[:-1]}, "robots": [\n{robots}\n]}}\n'

    def _robot_json(self, name: str) -> str:
        first, durations, points = self.pieces
        own = slice(*first[self._index[name] : self._index[name] + 2])
        rows = zip(durations[own].tolist(), np.ascontiguousarray(points[own], float), strict=True)
        pieces = [{"duration": duration, "control_points": curve} for duration, curve in rows]
        return f'{{"name":{json.dumps(name)},"pieces":{numbers_json(pieces).decode()}}}'

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, with its scenario.

        Args:
            path: The file. A failure leaves an existing one as it was.
        """
        write_file(path, self.to_json(path))
