"""The MuJoCo model of a scenario. Robots go by their index, so no user's text enters it."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..geometry.shapes import CENTER
from ..model.kinds import LARGEST_FRAME, Propulsion
from ..model.obstacles import solids
from ..model.problem import Problem
from ..runtime.errors import InputError

STEP = 0.0025  # s
MASS = 1.0  # kg, for every robot; the others below are in robot radii
ARM, GYRATION, DRAG_TORQUE = 0.5, 0.4, 0.1
WHEEL, TRACK = 0.3, 1.2
ROTORS = np.array([(1, 1, -1), (1, -1, 1), (-1, -1, -1), (-1, 1, 1)])  # x, y, and spin
MOST_THRUST = 9.0  # N a rotor
_MOST_OBSTACLES, _MOST_FLOORS = 20_000, 24
_BODY = 1  # the contact group of hulls and obstacles; each floor and its wheels have another
_FEET = 2 << _MOST_FLOORS  # that of the drones' feet and their ground
_FOOT = 0.2  # radii
_FIRM = {"solref": (0.006, 1), "condim": 1}  # a contact that settles within a few steps
_WALLS_BEYOND = 50.0  # m above and below the flight, to which an endless obstacle reaches
_ROTOR_LAG = 0.012  # s
YAW_INERTIA = 1.8  # times that about the other axes
_LOW_CENTRE = 0.6  # of a wheel's radius, by which a unicycle's mass lies below its axle
# A wheel's own inertia and its speed loop's gain, over MASS times its radius squared, and its mass.
_WHEEL_ARMATURE, _WHEEL_GAIN, _WHEEL_MASS = 0.2, 60.0, 0.02 * MASS
_GRIP = 1.5
_CASTER_AT, _CASTER_GAP = 0.8, 0.004  # radii ahead and behind, and above the floor


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    words = {key: " ".join(map(str, np.ravel(value).tolist())) for key, value in attributes.items()}
    return SubElement(parent, tag, words)


def model_xml(problem: Problem, origin: Any) -> str:
    """Measured from `origin`. Geometry `hull3` is robot 3's, and `shape3` an obstacle."""
    root = Element("mujoco")
    _add(root, "compiler", angle="radian")
    _add(root, "option", timestep=STEP, integrator="implicitfast", cone="elliptic")
    world, actuators = _add(root, "worldbody"), _add(root, "actuator")
    floors = np.unique(problem.start[problem.unicycle, 2]).tolist()
    if len(problem.world.shapes) > _MOST_OBSTACLES or len(floors) > _MOST_FLOORS:
        raise InputError(f"MuJoCo takes up to {_MOST_OBSTACLES:,} shapes and {_MOST_FLOORS} floors")
    view = problem.view() + np.array([[-_WALLS_BEYOND], [_WALLS_BEYOND]])
    shapes, moving = problem.world.shapes, problem.world.moving.at(0.0)
    for row, shape in enumerate(np.concatenate([shapes, moving])):
        for kind, center, half, yaw in solids(shape[None], view):
            parent, place = world, center - origin
            if row >= len(shapes):
                path = shape[CENTER] - origin
                parent, place = _add(world, "body", mocap="true", pos=path), place - path
            size = {"sphere": half[:1], "cylinder": half[::2], "box": half}[kind]
            _add(
                parent,
                "geom",
                name=f"shape{row}",
                type=kind,
                size=size,
                pos=place,
                euler=(0, 0, yaw),
            )
    # A drone on the floor has its centre there, so the ground lies a foot's radius lower.
    foot = _FOOT * problem.radius.min()
    if np.isfinite(problem.ground).any():
        _ground(world, problem.ground.max() - foot - origin[2], _FEET)
    # A unicycle's centre is at its start's height, so its floor lies one wheel radius lower.
    wheels = {
        z: WHEEL * problem.radius[problem.unicycle & (problem.start[:, 2] == z)].min()
        for z in floors
    }
    for k, z in enumerate(floors):
        _ground(world, z - wheels[z] - origin[2], 2 << k)
    for i, robot in enumerate(problem.scenario.robots):
        radius, z = robot.radius, problem.start[i, 2]
        body = _add(
            world,
            "body",
            pos=problem.start[i] - origin,
            euler=(0, 0, np.nan_to_num(problem.start_yaw[i])),
        )
        _add(body, "freejoint", name=f"free{i}")
        frame = min(radius, LARGEST_FRAME) if robot.kind.propulsion is Propulsion.ROTORS else radius
        inertia = MASS * (GYRATION * frame) ** 2 * np.array([1, 1, YAW_INERTIA])
        low = -_LOW_CENTRE * wheels[z] if robot.kind.propulsion is Propulsion.WHEELS else 0.0
        _add(body, "inertial", pos=(0, 0, low), mass=MASS, diaginertia=inertia)
        _add(
            body,
            "geom",
            name=f"hull{i}",
            type="sphere",
            size=radius,
            contype=_BODY,
            conaffinity=_BODY,
        )
        if robot.kind.propulsion is Propulsion.WHEELS:
            _wheels(body, actuators, i, radius, wheels[z], 2 << floors.index(z))
        elif robot.kind.propulsion is Propulsion.ROTORS:
            _rotors(body, actuators, i, frame)
        if np.isfinite(problem.ground[i]):
            _add(body, "geom", type="sphere", size=foot, contype=_FEET, conaffinity=0, **_FIRM)
    return tostring(root, encoding="unicode")


def _ground(world: Element, height: float, group: int) -> None:
    groups = {"contype": group, "conaffinity": group}
    _add(world, "geom", type="plane", size=(0, 0, 1), pos=(0, 0, height), condim=1, **groups)


def _rotors(body: Element, actuators: Element, i: int, radius: float) -> None:
    for k, (x, y, spin) in enumerate(ROTORS):
        name = f"rotor{i}_{k}"
        _add(body, "site", name=name, pos=(ARM * radius * x, ARM * radius * y, 0))
        gear = (0, 0, 1, 0, 0, DRAG_TORQUE * radius * spin)
        _add(
            actuators,
            "general",
            name=name,
            site=name,
            gear=gear,
            dyntype="filterexact",
            dynprm=_ROTOR_LAG,
            ctrllimited="true",
            ctrlrange=(0, MOST_THRUST),
        )


def _wheels(
    body: Element, actuators: Element, i: int, radius: float, wheel: float, floor: int
) -> None:
    touches = {"type": "sphere", "contype": floor, "conaffinity": 0, "solref": _FIRM["solref"]}
    for k, side in enumerate((1, -1)):
        name = f"wheel{i}_{k}"
        hub = _add(body, "body", pos=(0, side * TRACK * radius / 2, 0))
        _add(hub, "joint", name=name, axis=(0, 1, 0), armature=_WHEEL_ARMATURE * MASS * wheel**2)
        _add(hub, "geom", size=wheel, mass=_WHEEL_MASS, friction=_GRIP, condim=3, **touches)
        _add(actuators, "velocity", name=name, joint=name, kv=_WHEEL_GAIN * MASS * wheel**2)
        _add(
            body,
            "geom",
            size=wheel / 2,
            pos=(side * _CASTER_AT * radius, 0, -wheel / 2 + _CASTER_GAP * radius),
            condim=1,
            **touches,
        )
