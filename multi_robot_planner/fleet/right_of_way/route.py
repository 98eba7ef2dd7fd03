"""A route is a trajectory that a robot flies at whatever pace its right of way allows.

Its phase is the time along that trajectory, and the pace is the rate of the phase.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...control.progress import stopping_time_from
from ...model.trajectory import Trajectory, between, joined
from ...runtime.arrays import Array
from ...runtime.compiled import inner
from .run_off import Braking

PHASE, ARC, SPEED = 3, 4, 5  # the columns of a track, after x, y and z
FINISHED = 1.0  # s past the end of its route: what a robot that has arrived says it has cleared
_SPACING = 1 / 16  # radii between samples, at most
_LONGEST_STEP, _MOST_SAMPLES = 0.1, 40_000  # s of phase
_SPEED_SAMPLES = 8  # for each piece


class Route(NamedTuple):
    id: int
    curve: Trajectory
    origin: float = 0.0  # the phase at which the curve begins; its plan begins at phase 0

    @property
    def end(self) -> float:
        return self.origin + self.curve.duration

    def at(self, phase: float, order: int = 0) -> Array:
        return self.curve(phase - self.origin, order)

    def branched(self, route_id: int, since: float, branch: float, onward: Trajectory) -> Route:
        """This route between two phases, and then another trajectory."""
        before = between(self.curve, since - self.origin, branch - self.origin)
        return Route(route_id, joined([before, onward]), -before.duration)


def track_of(route: Route, radius: float, lag: float) -> Array:
    """Samples at even phases. The speed is the one commanded, which leads the robot's by `lag`."""
    curve = route.curve
    rough = np.linspace(0.0, curve.duration, _SPEED_SAMPLES * len(curve.knots))
    top = float(np.linalg.norm(curve(rough, 1)[:, :3], axis=1).max())
    step = min(_SPACING * radius / (top + 1e-9), _LONGEST_STEP)
    times = np.linspace(
        0.0, curve.duration, min(math.ceil(curve.duration / step), _MOST_SAMPLES) + 1
    )
    places = curve(times)[:, :3]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    speed = np.append(steps / times[1], 0.0)
    speed = np.maximum(speed, np.interp(times + lag, times, speed))
    return np.column_stack([places, route.origin + times, np.append(0.0, steps.cumsum()), speed])


def braking_on(track: Array, accel: float, hold: float, lag: float) -> Braking:
    return Braking(
        hold,
        lag,
        accel,
        1 / stopping_time_from(float(track[:, SPEED].max()) / accel),
    )


@inner
def sample_at(track: Array, phase: float) -> int:
    """The last sample at or before a phase, or the first of all."""
    if len(track) == 1:
        return 0
    step = (track[-1, PHASE] - track[0, PHASE]) / (len(track) - 1)
    return int(min(max((phase - track[0, PHASE]) / step + 1e-6, 0.0), len(track) - 1.0))


def rest_of(track: Array, phase: float) -> Array:
    return track[max(int(track[:, PHASE].searchsorted(phase, "right")) - 1, 0) :]
