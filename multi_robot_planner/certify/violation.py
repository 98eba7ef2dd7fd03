"""The rules that a plan can break."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ..model.limits import HORIZONTAL, LIMITS, THRUST_LIMITS

# Compiled code records a kind by its place in this table.
WORDING = {
    "robot": "{robot} and {other} are {amount:.4g} m too close",
    "obstacle": "{robot} is {amount:.4g} m too close to {other}",
    "bounds": "{robot} is {amount:.4g} m out of bounds",
    "plane": "{robot} is {amount:.4g} m out of its plane",
    "floor": "{robot} is {amount:.4g} m below the floor",
    "lift_height": "{robot} is at least {amount:.4g} m off its pad and below its lift_height",
    **{
        each.key: f"{{robot}} exceeds {each.key} by {{amount:.4g}} {each.unit}"
        for each in (*LIMITS, HORIZONTAL, *THRUST_LIMITS)
    },
    "min_thrust": "{robot} goes below min_thrust by {amount:.4g} m/s^2",
    "corridor": "{robot} is {amount:.4g} m outside its corridor",
    "thrust": "{robot} has no upward thrust left: it accelerates down {amount:.4g} m/s^2 too hard",
    "min_speed": "{robot} goes below min_speed by {amount:.4g} m/s",
    "slide": "{robot} slides sideways {amount:.4g} m/s faster than tolerated",
    "drift": "the slip of {robot} adds up to {amount:.4g} m",
    "pose_jump": "{robot} jumps by {amount:.4g} m or rad",
    "velocity_jump": "the velocity of {robot} jumps by {amount:.4g} m/s",
    "acceleration_jump": "the acceleration of {robot} jumps by {amount:.4g} m/s^2",
    "pose_jumps": "the small jumps of {robot} add up to {amount:.4g} m or rad",
    "velocity_jumps": "small jumps in the velocity of {robot} add up to {amount:.4g} m/s",
    "acceleration_jumps": "small jumps in the acceleration of {robot} add up to {amount:.4g} m/s^2",
    "start": "{robot} misses its start by {amount:.4g} m",
    "goal": "{robot} misses its goal by {amount:.4g} m",
    "start_yaw": "{robot} misses its start_yaw by {amount:.4g} rad",
    "goal_yaw": "{robot} misses its goal_yaw by {amount:.4g} rad",
    "start_velocity": "{robot} misses its start_velocity by {amount:.4g} m/s",
    "rest": "{robot} still moves at {amount:.4g} m/s at its goal",
    "start_acceleration": "{robot} misses its start_acceleration by {amount:.4g} m/s^2",
    "goal_acceleration": "{robot} still accelerates at {amount:.4g} m/s^2 at its goal",
    "pieces": "{robot} has {amount:.0f} pieces in a file, where a Crazyflie loads 2 to 31,",
    "pause": "{robot} must stop for its next leg while obstacles move on",
    "stated_velocity": "the velocity in the file of {robot} is {amount:.4g} m/s off its places",
    "touch": "{robot} touches {other}",
    "strike": "{robot} strikes the floor at {amount:.2g} m/s",
    "drag": "{robot} drags along the floor for {amount:.2g} m",
    "duration": "{robot}, the last to arrive, misses the duration by {amount:.4g} s",
    "waypoint": "{robot} misses {other} by {amount:.4g} m",
    "waypoint_order": "{robot} has {amount:.4g} s of earlier waypoints left when {other} is due",
    "waypoint_yaw": "{robot} does not keep the yaw of {amount:.4g} rad at {other}",
    "hold": "{robot} does not hold {other} for {amount:.4g} s after reaching it",
    "formation": "{other} has {amount:.0f} too few robots that stay at its points",
    "formation_time": "{robot} is {amount:.4g} s early or late for {other}",
    "formation_count": "the plan times {amount:.0f} formations, and the scenario has {other},",
    "formation_unseen": "{robot} never comes within {amount:.2g} m of {other}, having set off",
    "job": "{robot} has not done {other}",
}
KINDS = tuple(WORDING)
ROBOT, OBSTACLE = KINDS.index("robot"), KINDS.index("obstacle")


@dataclass(frozen=True)
class Violation:
    """A rule that a plan or a flight breaks.

    Attributes:
        kind: The rule, such as "robot", "obstacle", "bounds", "max_speed" or "goal".
        robot: Who breaks it.
        other: The robot, obstacle, waypoint or formation concerned, if there is one.
        time: When, in s.
        amount: By how much, in the rule's SI unit.
    """

    kind: str
    robot: str
    other: str | None
    time: float
    amount: float

    @property
    def what(self) -> str:
        """In words, without the time."""
        return WORDING[self.kind].format(**vars(self))

    def __str__(self) -> str:
        return f"{self.what} at t = {self.time:.3f} s"


def in_order(violations: Iterable[Violation]) -> tuple[Violation, ...]:
    """By kind, and the worst of each kind first."""
    return tuple(sorted(violations, key=lambda each: (KINDS.index(each.kind), -each.amount)))
