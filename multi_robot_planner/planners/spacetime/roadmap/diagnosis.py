"""Why a robot has no way to its goal even when it is alone."""

from __future__ import annotations

import numpy as np

from ....model.problem import Problem
from ...core.budget import Budget
from .index import ReservationTable
from .roadmap import Roadmap

_THINNER = (0.8, 0.6, 0.35, 0.1)  # shares of the radius
_FINEST = 0.35  # the share below which the lattice gets no finer
_TICKS_PER_CELL, _PROBES = 8, 41  # along the way, and across it


def explain_no_way(problem: Problem, robot: int, budget: Budget, fineness: float) -> str:
    """Try ever thinner robots, and report the narrowest place on the first way found."""
    name, radius = problem.names[robot], float(problem.safe_radius[robot])
    ends = problem.start[robot], problem.goal[robot]
    for share in _THINNER:
        thin = problem.changed(
            world=problem.world.standing_still(),
            radius=problem.radius * share,
            margin=problem.margin * share,
        )
        roadmap = Roadmap(thin, budget, fineness / max(share, _FINEST), 0.0)
        alone = ReservationTable(thin, roadmap.region, roadmap.longest_edge)
        stride = float(roadmap.spacing[robot]) / _TICKS_PER_CELL
        path = roadmap.route(robot, alone.index, (stride, stride, stride), ends)
        if path is not None:
            found = _narrowest(problem, path, radius)
            return f"{name} needs a passage {2 * radius:.3g} m wide, but {found}"
    return f"the goal of {name} is walled off from its start"


def _narrowest(problem: Problem, path: np.ndarray, radius: float) -> str:
    nearest = problem.world.nearest(path, radius)
    # From each point, the most room that lies straight out from the nearest wall.
    probes = path[:, None] + nearest.normal[:, None] * np.linspace(0, radius, _PROBES)[:, None]
    probes = np.clip(probes, *problem.bounds)
    clearance = problem.world.nearest(probes.reshape(-1, 3), 2 * radius).distance.reshape(
        len(path), -1
    )
    widest = (clearance * np.minimum.accumulate(clearance > 0, axis=1)).max(1)
    k = int(widest.argmin())
    place = ", ".join(f"{value:.2f}" for value in path[k])
    return f"the way to its goal narrows to about {2 * widest[k]:.2g} m at ({place})"
