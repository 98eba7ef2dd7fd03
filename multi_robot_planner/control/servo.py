"""The last step of a command: the limits on velocity, and help for a robot that is sluggish."""

from __future__ import annotations

from typing import Annotated

from ..geometry.vectors import along, capped, norm, scale, store, sub, vec
from ..model.limits import LIMITS
from ..model.problem import Problem
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import in_place, inner
from ..runtime.records import Record, Vector, record

_ON_VELOCITY = [limit for limit in LIMITS if limit.order == 1 and limit.on_position]
# What wind and slip may add to a command: in m/s, as a share of max_speed, and in radii a second.
_DISTURBANCE, _DISTURBANCE_OF_SPEED, _DISTURBANCE_RADII = 0.03, 0.03, 0.15
_STIFFEST = 3.0  # the most gain on the velocity that is missing
_FORGETS = 2.0  # s over which the expected velocity gives way to the measured one


@record
class Servo(Record):
    """For a robot with little max_accel, the whole command is smaller than a gust.

    So the velocity that it should have by now is kept, and what is missing of it is added.
    """

    period: float
    accel: float
    missing_at_most: float
    expected: Vector
    has_begun: bool
    exempt: Annotated[Array, len(_ON_VELOCITY), 2, 3]  # as each limit has it
    bounds: Annotated[Array, len(_ON_VELOCITY)]

    def __init__(self, row: Array, problem: Problem, index: int, period: float) -> None:
        super().__init__(row)
        speed, radius = problem.max_speed[index], problem.radius[index]
        self.period, self.accel = period, problem.max_accel[index]
        self.missing_at_most = min(
            _DISTURBANCE, _DISTURBANCE_OF_SPEED * speed, _DISTURBANCE_RADII * radius
        )
        row["exempt"] = [limit.exempt[:, :3] for limit in _ON_VELOCITY]
        row["bounds"] = [problem.limits[limit][index] for limit in _ON_VELOCITY]


@inner
def _limited(own: Servo, velocity: Vec) -> Vec:
    for k in range(len(own.bounds)):
        low, high = vec(own.exempt[k, 0]), vec(own.exempt[k, 1])
        counted = (
            velocity[0] - min(max(velocity[0], low[0]), high[0]),
            velocity[1] - min(max(velocity[1], low[1]), high[1]),
            velocity[2] - min(max(velocity[2], low[2]), high[2]),
        )
        if norm(counted) > own.bounds[k]:
            velocity = along(velocity, counted, own.bounds[k] / norm(counted) - 1)
    return velocity


@in_place
def limited(row: Array, velocity: Array) -> Vec:
    return _limited(row[0], vec(velocity))


@inner
def servo_command(own: Servo, wanted: Vec, velocity: Vec, lead: float) -> Vec:
    kept = (1 - own.period / _FORGETS) * own.has_begun
    missing = capped(scale(sub(vec(own.expected), velocity), kept), own.missing_at_most)
    change = capped(scale(sub(wanted, velocity), own.period / lead), own.accel * own.period)
    store(own.expected, along(along(velocity, missing, 1.0), change, 1.0))
    own.has_begun = True
    gain = _STIFFEST * min(own.missing_at_most / (own.accel * lead), 1.0)
    return _limited(own, along(wanted, missing, gain))
