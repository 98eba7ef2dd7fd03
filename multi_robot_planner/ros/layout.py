"""Which nodes make up a fleet, as data that the launch files and the demo both start."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..formats.gazebo import SIMULATED_COMMANDS
from ..formats.gazebo_models import kind_of
from ..model.names import ros_name
from ..model.scenario import Scenario, explores
from ..sim.physics import response_time
from . import topics

_COMMANDS = {"command_topic": SIMULATED_COMMANDS}


@dataclass(frozen=True)
class NodeSpec:
    """`parameters` override those of the `files`. A robot's nodes know it by their namespace."""

    executable: str
    namespace: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.namespace}/{self.executable}".lstrip("/")


def simulated_fleet(
    path: Path,
    scenario: Scenario,
    simulator: dict[str, Any],
    autostart: bool,
    decentralized: bool = False,
) -> list[NodeSpec]:
    """The simulator with these parameters, the controllers, and a planner or the agents."""
    shared = {"scenario": str(path.resolve()), "use_sim_time": True}
    nodes = [
        NodeSpec("simulator", parameters={"scenario": shared["scenario"], **_COMMANDS, **simulator})
    ]
    for robot in scenario.robots:
        lag = response_time(simulator.get("physics", "kinematic"), robot.kind)
        nodes.append(
            NodeSpec(
                "controller", ros_name(robot.name), {**shared, **_COMMANDS, "response_time": lag}
            )
        )
        if decentralized:
            nodes.append(NodeSpec("agent", ros_name(robot.name), shared))
    if decentralized:
        return [*nodes, NodeSpec("display", parameters=shared)]
    return [
        *nodes,
        NodeSpec("planner", parameters={**shared, "autostart": autostart, "check_starts": False}),
    ]


def gazebo_fleet(path: Path, scenario: Scenario, configs: Path, autostart: bool) -> list[NodeSpec]:
    """The planner and the controllers for a generated world; `configs` holds the robots' files."""
    shared = {"scenario": str(path.resolve()), "use_sim_time": True}
    controllers = [
        NodeSpec(
            "controller",
            ros_name(robot.name),
            shared | _COMMANDS,
            (configs / f"gazebo_{kind_of(robot)}.yaml",),
        )
        for robot in scenario.robots
    ]
    commands = [topics.of(robot.name, SIMULATED_COMMANDS) for robot in scenario.robots]
    lidar = [NodeSpec("lidar", parameters=shared)] * explores(scenario)
    return [
        *controllers,
        *lidar,
        NodeSpec("watchdog", parameters={"use_sim_time": True, "command_topics": commands}),
        NodeSpec("clock"),
        NodeSpec("planner", parameters={**shared, "autostart": autostart, "check_starts": False}),
    ]
