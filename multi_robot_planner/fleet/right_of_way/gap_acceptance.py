"""A robot that is late on its route, among obstacles that keep to the clock.

Its plan no longer proves that it misses them. So it looks ahead, and if it would meet one, it waits
at the last place on its route that the obstacle leaves alone.
"""

from __future__ import annotations

import math

import numpy as np

from ...control.progress import phase_to_stop
from ...geometry.distances import surface
from ...geometry.vectors import sub, vec
from ...model.world import Moving
from ...runtime.arrays import Array
from ...runtime.compiled import inner, kernel
from .route import PHASE, sample_at
from .run_off import Braking

LATE = 0.1  # s behind its plan, from which a robot is checked against moving obstacles again
_AHEAD = np.arange(0.0, 5.0, 0.05)  # s


def phase_to_wait_at(
    track: Array,
    motion: tuple[float, float],
    braking: Braking,
    obstacles: tuple[Moving, float],
    radius: float,
) -> float:
    """`motion` is the phase and the pace, and `obstacles` comes with the time on their paths.

    It is inf if the way is clear, and also if the robot can stop nowhere better.
    """
    (phase, pace), (moving, elapsed) = motion, obstacles
    if elapsed > moving.end:
        return math.inf
    ramp = np.minimum(_AHEAD, (1 - pace) / braking.pace_change)
    phases = phase + _AHEAD - (1 - pace) * ramp + braking.pace_change * ramp**2 / 2
    centres = np.ascontiguousarray(moving.centres(elapsed + _AHEAD))
    earliest = phase + phase_to_stop(pace, braking.pace_change)
    return _last_refuge(track, phases, (moving.shapes, centres), radius, earliest)


@inner
def _is_hit(place: Array, obstacles: tuple[Array, Array], step: int, radius: float) -> bool:
    shapes, centres = obstacles
    is_hit = False
    for k in range(len(shapes)):
        is_hit |= surface(shapes[k], sub(vec(place), vec(centres[step, k])))[0] < radius
    return is_hit


@kernel
def _last_refuge(
    track: Array, phases: Array, obstacles: tuple[Array, Array], radius: float, earliest: float
) -> float:
    meeting = 0
    while not _is_hit(track[sample_at(track, phases[meeting])], obstacles, meeting, radius):
        meeting += 1
        if meeting == len(phases):
            return math.inf
    for step in range(meeting - 1, -1, -1):
        place, is_safe = track[sample_at(track, phases[step])], True
        for later in range(step, len(phases)):
            is_safe = is_safe and not _is_hit(place, obstacles, later, radius)
        if is_safe:
            # Once it is stopping for this place, its stop may round to just beyond it.
            return float(place[PHASE]) if phases[step + 1] >= earliest else math.inf
    return math.inf
