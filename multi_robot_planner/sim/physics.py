"""What a simulated world offers, and the choice between them."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Protocol

from ..certify.violation import Violation
from ..model.arrays import Array
from ..model.errors import InputError, unknown
from ..model.problem import Problem
from ..model.settings import PHYSICS
from .kinematic import RESPONSE_TIME, KinematicWorld


class Physics(Protocol):
    """All arrays have a row per robot, in the world frame."""

    position: Array
    velocity: Array
    yaw: Array
    yaw_rate: Array
    contacts: list[Violation]

    def advance(self, commands: Array, period: float) -> None:
        """Hold commands [vx, vy, vz, yaw rate] for a period."""


def response_time(physics: str, model: str) -> float:
    """The lag, in seconds, that a robot's controller should assume."""
    if physics == "mujoco":
        return 0.115 if model == "unicycle" else 0.2
    return RESPONSE_TIME


def make_physics(name: str, problem: Problem, seed: int) -> Physics:
    if name not in PHYSICS:
        raise InputError(unknown("physics", name, PHYSICS))
    if name == "kinematic":
        return KinematicWorld(problem, seed)
    if find_spec("mujoco") is None:
        raise InputError("MuJoCo is not installed; the pip extra is `mujoco`")
    from .mujoco_world import MujocoWorld

    return MujocoWorld(problem)
