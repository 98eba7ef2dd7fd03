"""Grid problems of libMultiRobotPlanning (whoenig/libMultiRobotPlanning)."""

from __future__ import annotations

import logging

import numpy as np

from ..model.scenario import Scenario
from ..runtime.arrays import Point
from ..runtime.errors import InputError
from .document import Table, to_numbers
from .grid import MAX_ACCEL, MAX_SPEED, MOST_CELLS, RADIUS, grid_robot, grid_world

_log = logging.getLogger(__name__)


def read_libmrp(document: Table) -> Scenario:
    """Cells are 1 m, and the centre of the cell [x, y] is at x, y."""
    with document.locate_errors():
        document.allow(("agents", "map"))
        grid, agents = document.table("map"), document.tables("agents")
        with grid.locate_errors("map"):
            grid.allow(("dimensions", "obstacles"))
            size = _whole_pair("dimensions", grid.require("dimensions"))
            if min(size) < 1 or size[0] * size[1] > MOST_CELLS:
                raise InputError(f"dimensions must give 1 to {MOST_CELLS:,} cells", "dimensions")
            blocked = np.zeros(size[::-1], bool)
            for x, y in (_whole_pair("obstacles", cell) for cell in grid.sequence("obstacles")):
                if 0 <= x < size[0] and 0 <= y < size[1]:  # files may fence the grid from outside
                    blocked[y, x] = True
            boxes, bounds = grid_world(blocked, -0.5)
        robots, choices = [], set()
        for name, agent in zip(_names(agents), agents, strict=True):
            with agent.locate_errors(f"robot {name[:60]}"):
                agent.allow(("name", "start", "goal", "potentialgoals"))
                start, goals = _whole_pair("start", agent.require("start")), _goals(agent)
                robots.append(grid_robot(name, start, goals[0] if len(goals) == 1 else None))
                choices |= {goals} if len(goals) > 1 else set()
        if len(choices) > 1:
            cause = "agents with several potentialGoals must all list the same, to be shared out"
            raise InputError(cause, "agents")
        taken = {robot.goal for robot in robots}
        shared = [goal for goals in choices for goal in goals if goal not in taken]
        scenario = Scenario(robots=robots, goals=shared, obstacles=boxes, bounds=bounds)
    _log.warning(
        "The grid gives no sizes or limits; cells are 1 m, and robots get a radius of %g m, "
        "%g m/s and %g m/s^2.",
        *(RADIUS, MAX_SPEED, MAX_ACCEL),
    )
    return scenario


def _names(agents: list[Table]) -> list[str]:
    names = [name.strip() for agent in agents if isinstance(name := agent.get("name"), str)]
    return names if len(set(names) - {""}) == len(agents) else [f"r{k}" for k in range(len(agents))]


def _goals(agent: Table) -> tuple[Point, ...]:
    if "potentialgoals" not in agent or "goal" in agent:
        return (_whole_pair("goal", agent.require("goal")),)
    if not (cells := agent.sequence("potentialgoals")):
        raise InputError("potentialGoals is empty; every robot needs a goal", "potentialgoals")
    return tuple(sorted({_whole_pair("potentialgoals", cell) for cell in cells}))


def _whole_pair(key: str, value: object) -> tuple[int, int]:
    numbers = to_numbers(key, value)
    if len(numbers) != 2 or not all(number.is_integer() for number in numbers):
        raise InputError(f"{key} takes two whole numbers, not {list(numbers[:4])}", key)
    return int(numbers[0]), int(numbers[1])
