"""A Gazebo world and its ros_gz bridge, made from a scenario. Nothing in it is downloaded."""

from __future__ import annotations

from itertools import count
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np
import yaml

from ..model.kinds import Propulsion
from ..model.names import ros_name
from ..model.obstacles import solids
from ..model.palette import rgb
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.errors import InputError, unknown
from .gazebo_models import (
    RELEASES,
    add,
    add_lidar,
    add_robot,
    kind_of,
    plugin,
    shape,
    standing_height,
)

BRIDGED_CLOCK = "/gazebo/clock"  # at every step, which is too often for every node to hear
SIMULATED_COMMANDS = "sim/cmd_vel"  # in a robot's namespace; no real driver listens there
_MOST_SHAPES = 5000
_GAZEBO_TYPES = {"PointCloud2": "PointCloudPacked"}  # the others have the same names
_STEP = 0.004  # s
_GOLDEN_ANGLE = 2.39996
_SPAWN_ROOM = 1.1  # safe radii round a drone on the floor, so that it can take off with its margin
_MOST_SPAWN_TRIES = 10_000  # places on a spiral, which by then is a hundred radii wide


def world_sdf(problem: Problem, release: str) -> str:
    if release not in RELEASES:
        raise InputError(unknown("Gazebo release", release, RELEASES))
    if len(problem.world.shapes) > _MOST_SHAPES:
        raise InputError(f"a Gazebo world takes up to {_MOST_SHAPES:,} obstacle shapes")
    if len(problem.world.moving.shapes):
        first = problem.world.describe(len(problem.world.shapes))
        raise InputError(f"a Gazebo world cannot move obstacles; remove the path of {first}")
    if (floor := problem.scenario.floor) not in ("auto", 0.0):
        given = "null" if floor is None else f"{floor:g}"
        raise InputError(f"Gazebo's floor is at z = 0, so floor cannot be {given}")
    # The names of the scenery end in an underscore, as no robot's does.
    root = Element("sdf", version="1.8")
    world = add(root, "world", name="fleet")
    add(
        world,
        "physics",
        {"max_step_size": _STEP, "real_time_factor": 1.0},
        name="default",
        type="ignored",
    )
    for system, stem in (
        ("Physics", "physics"),
        ("UserCommands", "user-commands"),
        ("SceneBroadcaster", "scene-broadcaster"),
    ):
        plugin(world, release, system, stem)
    if sensing_range := problem.scenario.sensing_range:
        plugin(world, release, "Sensors", "sensors", {"render_engine": "ogre2"})
    add(
        world,
        "light",
        {"diffuse": (0.9, 0.9, 0.9, 1), "direction": (-0.4, 0.2, -0.9)},
        name="sun_",
        type="directional",
    )
    ground = add(add(world, "model", {"static": "true"}, name="ground_"), "link", name="link")
    size = 2 * np.abs(problem.view()[:, :2]).max() + 20
    shape(ground, "floor", {"plane": {"normal": (0, 0, 1), "size": (size, size)}}, (0.8, 0.8, 0.8))
    _add_obstacles(world, problem)
    for i, (robot, place) in enumerate(
        zip(problem.scenario.robots, _spawn_places(problem), strict=True)
    ):
        pose = (*place, 0.0, 0.0, np.nan_to_num(problem.start_yaw[i]))
        model = add_robot(world, robot, ros_name(robot.name), pose, rgb(i), release)
        if sensing_range:
            add_lidar(model, robot, sensing_range)
    indent(root)
    return '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n"


def _add_obstacles(world: Element, problem: Problem) -> None:
    view = problem.view()
    view[:, 2] = (
        min(view[0, 2], 0.0),
        max(view[1, 2], min(problem.bounds[1, 2], view[1, 2] + 5) + 0.5),
    )
    link = add(add(world, "model", {"static": "true"}, name="obstacles_"), "link", name="link")
    for k, (kind, center, half, yaw) in enumerate(solids(problem.world.shapes, view)):
        sizes: dict[str, Any] = {
            "sphere": {"radius": half[0]},
            "cylinder": {"radius": half[0], "length": 2 * half[2]},
            "box": {"size": 2 * np.array(half)},
        }
        shape(link, f"shape{k}", {kind: sizes[kind]}, (0.5, 0.5, 0.55), (*center, 0.0, 0.0, yaw))


def _spawn_places(problem: Problem) -> list[Array]:
    """A quadrotor would fall from its start, so it stands on the nearest free floor below it."""
    robots = problem.scenario.robots
    places = [start.copy() for start in problem.start]
    flying = [i for i, robot in enumerate(robots) if kind_of(robot) == "quadrotor"]
    for i, robot in enumerate(robots):
        too_low = i in flying and min(problem.start[i, 2], problem.goal[i, 2]) < 0
        if too_low or (robot.kind.propulsion is Propulsion.WHEELS and problem.start[i, 2] != 0):
            raise InputError(f"Gazebo's floor is at z = 0, which does not suit {robot.name}")
        if kind_of(robot) != "puck":
            places[i][2] = standing_height(robot)
    reach = _SPAWN_ROOM * (problem.radius + problem.margin)
    for i in flying:
        others = [j for j in range(len(robots)) if j < i or j not in flying]
        for k in count():
            offset = (
                reach[i]
                * k**0.5
                * np.array([np.cos(k * _GOLDEN_ANGLE), np.sin(k * _GOLDEN_ANGLE), 0])
            )
            place = places[i] + offset
            if k > _MOST_SPAWN_TRIES:
                raise InputError(f"there is no free floor for {robots[i].name} to take off from")
            crowded = any(
                np.linalg.norm((place - places[j])[:2]) < reach[i] + reach[j] for j in others
            )
            if (
                not crowded
                and problem.world.nearest(place[None], 2 * reach[i]).distance[0] >= reach[i]
            ):
                places[i] = place
                break
    return places


def bridge_yaml(problem: Problem, release: str) -> str:
    rows = [(BRIDGED_CLOCK, "/clock", "rosgraph_msgs", "Clock", "GZ_TO_ROS")]
    for name in map(ros_name, problem.names):
        rows.append(
            (f"/{name}/odom", f"/model/{name}/odometry", "nav_msgs", "Odometry", "GZ_TO_ROS")
        )
        commands = f"/{name}/{SIMULATED_COMMANDS}", f"/{name}/cmd_vel"
        rows.append((*commands, "geometry_msgs", "Twist", "ROS_TO_GZ"))
        if problem.scenario.sensing_range:
            cloud = f"/{name}/points", f"/{name}/lidar/points"
            rows.append((*cloud, "sensor_msgs", "PointCloud2", "GZ_TO_ROS"))
    entries = [
        {
            "ros_topic_name": ros_topic,
            "gz_topic_name": gz_topic,
            "ros_type_name": f"{package}/msg/{kind}",
            "gz_type_name": f"{RELEASES[release][2]}.{_GAZEBO_TYPES.get(kind, kind)}",
            "direction": direction,
        }
        for ros_topic, gz_topic, package, kind, direction in rows
    ]
    return yaml.safe_dump(entries, sort_keys=False)
