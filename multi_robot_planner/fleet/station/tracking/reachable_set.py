"""Where a robot can be that cannot say."""

from __future__ import annotations

import numpy as np

from ....control.intent import forecast_of
from ....runtime.arrays import Array
from ...protocol import Status
from ...right_of_way.route import PHASE, SPEED
from ...right_of_way.run_off import Braking, run_off
from ...right_of_way.timetable import Reservation

_SPACING = 0.4  # radii between the points that stand for a region
_MOST_POINTS, _COARSER = 100, 1.5  # a larger region gets them further apart, by this factor


def on_route(route: Reservation, cleared: float, reach: float, radius: float) -> Array:
    """Its path as far as it was allowed to go, and its run-off from anywhere on that."""
    track, braking = route.track, route.braking
    first, last = track[:, PHASE].searchsorted([cleared, reach])
    track = track[max(first - 1, 0) : last + 1]
    # It slows down so as to stop within its reach.
    paces = np.sqrt(2 * braking.pace_change * (reach - track[:, PHASE]).clip(0)).clip(0, 1)
    points = [track[:, :3]]
    for k in range(0, len(track) - 1, max(len(track) // _MOST_POINTS, 1)):
        step = track[k + 1, :3] - track[k, :3]
        velocity = step * track[k, SPEED] * paces[k] / (np.linalg.norm(step) + 1e-12)
        points.append(straight_on(track[k, :3], velocity, braking, radius))
    return np.vstack(points)


def off_route(status: Status, braking: Braking, radius: float) -> Array:
    """For a robot whose route is not known: its last forecast, and its run-off from along that."""
    places, step = forecast_of(status.intent), status.intent[1]
    rays = zip(places, np.diff(places, axis=0) / step, strict=False)
    return np.vstack(
        [places, *(straight_on(at, velocity, braking, radius) for at, velocity in rays)]
    )


def straight_on(position: Array, velocity: Array, braking: Braking, radius: float) -> Array:
    speed = float(np.linalg.norm(velocity))
    length = run_off(speed, braking)
    marks = np.linspace(0.0, length, min(int(2 * length / (_SPACING * radius)), _MOST_POINTS) + 2)
    return np.asarray(position + marks[:, None] * velocity / (speed + 1e-12))


def thinned(points: Array, radius: float) -> tuple[Array, float]:
    """Some of the points, and the distance within which all the others are from one of them."""
    spread = _SPACING * radius
    while True:
        kept: list[Array] = []
        left = points
        while len(left) and len(kept) < _MOST_POINTS:
            kept.append(left[0])
            left = left[np.linalg.norm(left - left[0], axis=1) > spread]
        if not len(left):
            return np.array(kept), spread
        spread *= _COARSER
