"""What a simulated world offers, and the choice between them."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Protocol

from ..certify.violation import Violation
from ..model.kinds import Kind, Propulsion
from ..model.problem import Problem
from ..model.settings import PHYSICS, RESPONSE_TIME
from ..runtime.arrays import Array
from ..runtime.errors import InputError, unknown
from .kinematic import KinematicWorld

# s, of the inner loops in mujoco_world.py
_MUJOCO_RESPONSE_TIMES = {Propulsion.FORCE: 0.2, Propulsion.ROTORS: 0.2, Propulsion.WHEELS: 0.115}


class Physics(Protocol):
    """All arrays have a row per robot, in the world frame."""

    position: Array
    velocity: Array
    yaw: Array
    yaw_rate: Array
    contacts: list[Violation]
    obstacle_epoch: float  # the simulated time at which obstacles set off on their paths

    def advance(self, commands: Array, period: float) -> None:
        """Hold commands [vx, vy, vz, yaw rate] for a period."""


def response_time(physics: str, kind: Kind) -> float:
    """The lag, in seconds, that a robot's controller should assume."""
    if physics == "mujoco":
        return _MUJOCO_RESPONSE_TIMES[kind.propulsion]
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
