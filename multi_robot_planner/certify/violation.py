"""What the certifier reports."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.errors import listed
from ..model.limits import LIMITS

# Compiled code records a kind by its place in this table.
WORDING = {
    "robot": "{robot} and {other} are {amount:.4g} m too close",
    "obstacle": "{robot} is {amount:.4g} m too close to {other}",
    "bounds": "{robot} is {amount:.4g} m out of bounds",
    "plane": "{robot} is {amount:.4g} m out of its plane",
    **{each.key: f"{{robot}} exceeds {each.key} by {{amount:.4g}} {each.unit}" for each in LIMITS},
    "min_speed": "{robot} goes below min_speed by {amount:.4g} m/s",
    "slide": "{robot} slides sideways {amount:.4g} m/s faster than tolerated",
    "pose_jump": "{robot} jumps by {amount:.4g} m or rad",
    "velocity_jump": "the velocity of {robot} jumps by {amount:.4g} m/s",
    "start": "{robot} misses its start by {amount:.4g} m",
    "goal": "{robot} misses its goal by {amount:.4g} m",
    "start_yaw": "{robot} misses its start_yaw by {amount:.4g} rad",
    "goal_yaw": "{robot} misses its goal_yaw by {amount:.4g} rad",
    "start_velocity": "{robot} misses its start_velocity by {amount:.4g} m/s",
    "rest": "{robot} still moves at {amount:.4g} m/s at its goal",
    "touch": "{robot} touches {other}",
    "duration": "{robot}, the last to arrive, misses the duration by {amount:.4g} s",
}
KINDS = tuple(WORDING)
ROBOT, OBSTACLE = KINDS.index("robot"), KINDS.index("obstacle")


@dataclass(frozen=True)
class Violation:
    """Who broke which rule, when (s) and by how much. `other` is a robot or an obstacle."""

    kind: str
    robot: str
    other: str | None
    time: float
    amount: float

    def __str__(self) -> str:
        return f"{WORDING[self.kind].format(**vars(self))} at t = {self.time:.3f} s"


@dataclass(frozen=True)
class Certificate:
    """The verdict on a plan. It is true only if the plan is proved."""

    violations: tuple[Violation, ...]
    separation: str

    def __bool__(self) -> bool:
        return not self.violations

    def __str__(self) -> str:
        if self.violations:
            return listed([str(violation) for violation in self.violations], 20, "\n")
        if self.separation == "certified":
            return "certified: clear of robots and obstacles, within bounds and limits"
        return (
            "certified against obstacles, bounds and limits only: the distance between robots is "
            "NOT proved, and is left to the controllers"
        )
