"""What keeps the whole fleet from setting off: a robot that may not be where the planner thinks."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...model.limits import Z
from ...model.problem import Problem
from ...runtime.arrays import Array
from ...runtime.errors import listed
from ..digests import Digests
from ..protocol import GIVE_UP, Fault, FlightState, Status
from .tracking.monitor import Monitor

STRANGER = "it is heard, but is not in the planner's scenario"
_NEAR_RADII, _NEAR = 2.0, 0.3  # the larger, in radii and m, is near enough to a start


def distances_from(places: Array, status: Status) -> Array:
    """A drone may stand below a place."""
    offsets = places - status.state[:3]
    if status.flight_state in (FlightState.ON_GROUND, FlightState.NOT_IN_CONTROL):
        offsets[:, Z] = np.minimum(offsets[:, Z], 0.0)
    return np.asarray(np.linalg.norm(offsets, axis=1))


def _near(problem: Problem, robot: int) -> float:
    return max(_NEAR_RADII * float(problem.radius[robot]), _NEAR)


def misplacement(problem: Problem, status: Status) -> str:
    """In words; empty if the robot is at its start."""
    distances, near = distances_from(problem.start, status), _near(problem, status.robot)
    if distances[status.robot] <= near:
        return ""
    other = int(distances.argmin())
    swapped = f", at that of {problem.names[other]}" if distances[other] <= near else ""
    return f"{distances[status.robot]:.2f} m from its start{swapped}"


class Interlocks:
    """`reason` names each such robot with its cause, and is empty while there is none."""

    def __init__(self, problem: Problem, monitor: Monitor, check_starts: bool) -> None:
        self._problem, self._monitor, self._digests = problem, monitor, Digests(problem)
        self._unplaced = set(range(len(problem) * check_starts))  # not yet seen where they belong
        self._controllers: dict[int, list[float]] = {}  # when the last two were started
        self._causes: dict[str, tuple[str, float | None]] = {}  # and when each was last found
        self._named: set[str] = set()  # in `reason`
        self.reason = ""

    @property
    def goals_agree(self) -> bool:
        statuses = self._monitor.statuses
        return all(s.digests.goal in (0, self._digests.of(i).goal) for i, s in statuses.items())

    def hear_stranger(self, name: str, cause: str = STRANGER) -> None:
        self._causes[name] = cause, None

    def hear(self, status: Status) -> None:
        if status.is_sound and (cause := self._doubled(status) or self._cause(status)):
            self._causes[self._problem.names[status.robot]] = cause, None

    def trips(self, removed: Collection[int]) -> bool:
        """Once a period. Whether some robot now has a cause, where it had none."""
        now, before, lasts = self._monitor.now, self._named, GIVE_UP * self._monitor.timeout
        excused = {self._problem.names[i] for i in removed}
        self._causes = {
            name: (cause, now if found is None else found)
            for name, (cause, found) in self._causes.items()
            if (found is None or abs(now - found) < lasts) and name not in excused
        }
        self.reason = listed([f"{name} ({each[0]})" for name, each in sorted(self._causes.items())])
        self._named = set(self._causes)
        return not self._named <= before

    def _doubled(self, status: Status) -> str:
        """A controller that is heard again after its successor has not ended."""
        started = self._controllers.setdefault(status.robot, [status.started_at])
        if status.started_at == started[-1]:
            return ""
        is_back = status.started_at == started[0]
        started[:] = started[-1], status.started_at
        return "it has two controllers; end one" * is_back

    def _cause(self, status: Status) -> str:
        if difference := self._digests.difference(status.robot, status.digests):
            return difference
        return self._misplaced(status) if status.robot in self._unplaced else ""

    def _misplaced(self, status: Status) -> str:
        """Elsewhere is no fault, unless it shows a wrong origin or two robots mixed up."""
        problem, i = self._problem, status.robot
        if status.fault_kind is Fault.NO_ODOMETRY:
            return ""
        where, near = misplacement(problem, status), _near(problem, i)
        if not where or status.has_flown or distances_from(problem.goal, status)[i] <= near:
            self._unplaced.discard(i)
        elif status.digests.start or distances_from(problem.start, status).min() <= near:
            return f"it is {where}; if that is true, set the planner's check_starts to false"
        return ""
