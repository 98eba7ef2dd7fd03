"""Who hears whom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ...model.arrays import Array
from ...model.errors import InputError, listed, unknown
from ...model.margins import Bodies
from ...model.problem import Problem
from ..support import refuse_unsupported

MOST_AGENTS = 200  # every agent estimates every other
_STEP_LENGTH = 1.8  # of the least safe radius, on the longest trip: a little under a robot's width
_FEWEST_STEPS, _FEWEST_WITH_OBSTACLES = 30, 48  # detours need more steps than the straight line
_MOST_STEPS = 80  # which bounds the size of the subproblems and of the messages


@dataclass(frozen=True)
class Network:
    """What all agents know beforehand: the graph, the bodies, and how finely time is cut."""

    names: list[str]
    bodies: Bodies
    inflated_bodies: Bodies
    neighbours: list[list[int]]
    diameter: int
    steps: int


def make_network(problem: Problem, inflated: Problem) -> Network:
    refuse_unsupported("decentralized", problem)
    if not problem.unicycle.all():
        others = listed([problem.names[i] for i in np.flatnonzero(~problem.unicycle)])
        raise InputError(f"the decentralized method plans only unicycles, not {others}; use auto")
    if len(problem) > MOST_AGENTS:
        raise InputError(f"the decentralized method takes at most {MOST_AGENTS} robots; use auto")
    linked = _links(problem)
    linked = (linked | linked.T) & ~np.eye(len(problem), dtype=bool)
    hops = shortest_path(linked, unweighted=True)
    if np.isinf(hops).any():
        cut_off = listed([problem.names[i] for i in np.flatnonzero(np.isinf(hops[0]))])
        raise InputError(f"the graph is disconnected: {problem.names[0]} cannot reach {cut_off}")
    longest = np.linalg.norm(problem.goal - problem.start, axis=1).max()
    fewest = _FEWEST_WITH_OBSTACLES if len(problem.world.shapes) else _FEWEST_STEPS
    steps = int(np.clip(longest / (_STEP_LENGTH * problem.safe_radius.min()), fewest, _MOST_STEPS))
    neighbours = [np.flatnonzero(row).tolist() for row in linked]
    return Network(
        problem.names, problem.bodies, inflated.bodies, neighbours, int(hops.max()), steps
    )


def _links(problem: Problem) -> Array:
    settings, count = problem.scenario.planner, len(problem)
    if settings.graph == "complete":
        return np.ones((count, count), bool)
    if settings.graph == "line":
        return np.eye(count, k=1, dtype=bool)
    if settings.graph == "ring":
        return np.roll(np.eye(count, dtype=bool), 1, axis=1)
    if isinstance(settings.graph, str):
        apart = np.linalg.norm(problem.start[:, None] - problem.start, axis=2)
        return np.asarray(apart <= settings.graph_range)
    linked, index = (
        np.zeros((count, count), bool),
        {name: i for i, name in enumerate(problem.names)},
    )
    for edge in settings.graph:
        for name in edge:
            if name not in index:
                raise InputError(f"graph: {unknown('robot', name, problem.names)}")
        linked[index[edge[0]], index[edge[1]]] = True
    return linked
