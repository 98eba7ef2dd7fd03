"""What the launch files share. Importing this needs `launch` and `launch_ros`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

from ..runtime.errors import InputError, unknown
from .layout import NodeSpec

PACKAGE = "multi_robot_planner"
SHARE = Path(get_package_share_directory(PACKAGE))
DEMO = str(SHARE / "config" / "scenarios" / "demo.yaml")

Arguments = dict[str, tuple[str | None, str]]  # by name: the default, and the description
REAL_FLEET: Arguments = {
    "scenario": (None, "the scenario file, or a crazyflies.yaml; the same on every machine"),
    "goals": ("", "the goals file for a crazyflies.yaml"),
    "use_sim_time": ("false", "for a simulator that stands in for the robots"),
}


def describe(arguments: Arguments, actions: Callable[[dict[str, str]], list[Any]]) -> Any:
    """A launch description whose actions are made from the values of its arguments."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    made = OpaqueFunction(
        function=lambda context: actions(
            {name: context.launch_configurations[name] for name in arguments}
        )
    )
    return LaunchDescription([*declared, made])


def flag(values: dict[str, str], name: str) -> bool:
    if (word := values[name].lower()) not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, not {values[name]!r}")
    return word in ("true", "1")


def file(value: str) -> Path:
    return Path(value).expanduser().resolve()


def fleet_parameters(values: dict[str, str]) -> dict[str, Any]:
    """From the arguments scenario, goals and use_sim_time, where they are given."""
    files = {key: str(file(values[key])) for key in ("scenario", "goals") if values[key]}
    return files | ({"use_sim_time": True} if flag(values, "use_sim_time") else {})


def robot_config(name: str) -> Path:
    """One of the shipped robot configs by name, or a parameter file of the user's."""
    shipped = {path.stem: path for path in (SHARE / "config" / "robots").glob("*.yaml")}
    if name not in shipped and not file(name).is_file():
        raise InputError(unknown("config", name, sorted(shipped)))
    return shipped.get(name) or file(name)


def nodes(specs: Iterable[NodeSpec]) -> list[Any]:
    return [
        Node(
            package=PACKAGE,
            executable=spec.executable,
            namespace=spec.namespace or None,
            parameters=[
                *map(str, spec.files),
                {
                    key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
                    for key, value in spec.parameters.items()
                },
            ],
            additional_env={"OPENBLAS_NUM_THREADS": os.environ.get("OPENBLAS_NUM_THREADS", "1")},
            output="screen",
        )
        for spec in specs
    ]


def rviz(values: dict[str, str], use_sim_time: bool) -> list[Any]:
    if not flag(values, "rviz"):
        return []
    arguments = ["-d", str(SHARE / "config" / "fleet.rviz")]
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=arguments,
            parameters=[{"use_sim_time": use_sim_time}],
        )
    ]
