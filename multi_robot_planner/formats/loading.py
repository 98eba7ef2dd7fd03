"""Opening a scenario in any of the formats that the package reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..model.obstacles import Bounds, Obstacle
from ..model.robot import Robot
from ..model.scenario import HIGHEST_OVER_GROUND, Scenario, floor_of, ground_height, with_only
from ..runtime.arrays import Point
from ..runtime.errors import InputError, counted
from ..runtime.files import PathLike
from .additions import with_preset, with_world
from .crazyswarm_fleet import is_crazyflies, read_crazyflies
from .dbcbs import read_dbcbs
from .document import Table, parse_document
from .entries import refuse_degrees
from .flown_files import is_flight
from .goals_file import with_goals_from
from .libmrp import read_libmrp
from .movingai import read_scen
from .plan_file import is_plan, load_plan, scenario_of
from .rbp import read_rbp
from .scenario_file import read_scenario
from .sheet import is_sheet, read_sheet
from .spreadsheet import sheet_robots
from .text import read_text, refuse_unread_format

_CLOUD = "a point cloud with no robots; name it under `point_cloud` in a scenario, with a radius"
_IMAGE = "an image with no robots; give its map's YAML file with --map, beside a file of robots"
_NO_ROBOTS = {
    ".map": "a map with no robots; give the .scen file that names it",
    **dict.fromkeys((".pcd", ".ply", ".npy", ".xyz"), _CLOUD),
    **dict.fromkeys((".pgm", ".png", ".bmp"), _IMAGE),
}


def load_scenario(
    path: PathLike,
    *,
    robots: int | None = None,
    goals: PathLike | None = None,
    preset: str | None = None,
    margin: float | None = None,
    bounds: Bounds | None = None,
    obstacles: PathLike | Sequence[Obstacle | PathLike] = (),
    map: PathLike | Sequence[PathLike] | None = None,
) -> Scenario:
    """Read a scenario, and add to it what its file cannot say.

    Args:
        path: A scenario, a plan that holds one, a spreadsheet, or a file of Crazyswarm, db-CBS,
            RBP, MovingAI or libMultiRobotPlanning.
        robots: Keep only so many, from the top. Those of the rest that stand on the ground stay
            there as obstacles, except in a file of benchmarks.
        goals: A file of goals, for a `crazyflies.yaml` or a spreadsheet of starts.
        preset: The name of a body and limits for every robot. What a scenario or a spreadsheet
            says itself wins; what another tool's file says is replaced.
        margin: Room for tracking error, in m, in place of every robot's.
        bounds: In place of the file's.
        obstacles: More of them, or a YAML file or a spreadsheet that lists them, or several such.
        map: The YAML file of a Nav2 occupancy map, or several.

    Raises:
        InputError: Its message names the file, the line and the cause.
    """
    if robots is not None and robots < 1:
        raise InputError("the number of robots must be at least 1")
    scenario = _Reader(path, goals, robots, preset).read()
    if margin is not None:
        scenario = replace(scenario, robots=[replace(r, margin=margin) for r in scenario.robots])
    return with_world(scenario, bounds, obstacles, map)


def load_fleet(path: PathLike, goals: PathLike | None = None) -> Scenario:
    """For a live fleet, which can be given goals later: a `crazyflies.yaml` need not have any."""
    scenario = _Reader(path, goals).read(needs_goals=False)
    if (floor := floor_of(scenario)) and not floor.is_ground:
        raise InputError(
            f"{path}: every drone starts and ends over {HIGHEST_OVER_GROUND:g} m high, so the "
            "ground is not known, and none could be landed; give its height as `floor`"
        )
    return scenario


class _Reader:
    def __init__(
        self,
        path: PathLike,
        goals: PathLike | None,
        count: int | None = None,
        preset: str | None = None,
    ) -> None:
        self._path, self._goals = Path(path), None if goals is None else Path(goals)
        self._count, self._preset = count, preset

    def read(self, needs_goals: bool = True) -> Scenario:
        path, suffix = self._path, self._path.suffix.lower()
        if suffix in _NO_ROBOTS and path.exists():
            raise InputError(f"{path} is {_NO_ROBOTS[suffix]}")
        refuse_unread_format(path)
        if is_plan(path):
            return self._first(self._imported(self._from_plan()))
        if is_sheet(path):
            return self._from_sheet()
        if suffix == ".scen":
            return self._benchmark(read_scen(read_text(path), path, self._count))
        document = parse_document(read_text(path), str(path))
        if is_crazyflies(document, self._goals is not None):
            fleet = read_crazyflies(document, self._goals, needs_goals, self._count, self._preset)
            return self._first(fleet)
        return self._from_document(document)

    def _from_document(self, document: Table) -> Scenario:
        if "environment" in document:
            return self._benchmark(read_dbcbs(document))
        if "agents" in document and "quadrotors" in document:
            return self._benchmark(read_rbp(document))
        if "agents" in document and isinstance(document.get("map"), Table):
            return self._benchmark(read_libmrp(document))
        if "image" in document and "resolution" in document:
            raise InputError(
                f"{self._path} is a map with no robots; give it with --map beside a file of "
                f"robots, or name it in a scenario as `map: {self._path.name}`"
            )
        self._refuse_goals()
        scenario = read_scenario(document, self._path.parent, self._preset)
        inline = document.tables("robots") if isinstance(document["robots"], list) else []
        refuse_degrees([document.table("defaults"), *inline])
        return self._first(scenario)

    def _from_plan(self) -> Scenario:
        if (scenario := scenario_of(load_plan(self._path))) is None:
            raise InputError(f"{self._path} is a plan that holds no scenario; give one as well")
        return scenario

    def _from_sheet(self) -> Scenario:
        if is_flight(self._path):
            raise InputError(f"{self._path} is a trajectory, not a scenario; `mrp check` takes it")
        sheet, defaults = read_sheet(self._path), Table(str(self._path), 1)
        if self._preset is not None:
            defaults["preset"] = self._preset
        everyone = sheet_robots(sheet, defaults)
        robots, shared = everyone[: self._count], list[Point]()
        if self._goals is not None:
            names = [robot.name for robot in everyone]
            robots, shared = with_goals_from(self._goals, robots, names)
        elif robots and robots[0].goal is None:
            cause = "there are no goals; add the columns goal_x and goal_y, or give --goals FILE"
            raise sheet.error(sheet.header_line, cause)
        with defaults.locate_errors():
            scenario = self._first(Scenario(robots=robots, goals=shared))
        return with_only(scenario, robots, _grounded(everyone, len(robots), 0.0))

    def _first(self, scenario: Scenario, are_real: bool = True) -> Scenario:
        count, robots = self._count or len(scenario.robots), scenario.robots
        if count > len(robots):
            raise InputError(f"{self._path} has only {counted(len(robots), 'robot')}, not {count}")
        if count == len(robots):
            return scenario
        absent = _grounded(robots, count, ground_height(scenario) or 0.0) if are_real else []
        return with_only(scenario, robots[:count], absent)

    def _benchmark(self, scenario: Scenario) -> Scenario:
        """Its rows are a list of tasks to choose from, and not robots that stand anywhere."""
        return self._first(self._imported(scenario), are_real=False)

    def _imported(self, scenario: Scenario) -> Scenario:
        self._refuse_goals()
        return with_preset(scenario, self._preset)

    def _refuse_goals(self) -> None:
        if self._goals is not None:
            raise InputError(
                f"a goals file goes with a crazyflies.yaml or a spreadsheet, which {self._path} "
                "is not"
            )


def _grounded(robots: Sequence[Robot], count: int, ground: float) -> list[Robot]:
    """Those after the first so many that can stay at their starts without flying."""
    return [
        robot
        for robot in robots[count:]
        if robot.planar or robot.start[2] <= ground + max(robot.radius, robot.lift_height or 0.0)
    ]
