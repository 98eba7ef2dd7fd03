"""Who hears whom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ....model.problem import Problem
from ....runtime.arrays import Array
from ....runtime.errors import InputError, listed, unknown

MOST_AGENTS = 200  # every agent knows the graph, and the others' envelopes


@dataclass(frozen=True)
class Network:
    """What all agents know beforehand: the graph, and each robot's name and size."""

    names: list[str]
    radius: Array
    margin: Array
    downwash: Array
    neighbours: list[list[int]]
    diameter: int
    parents: Array  # [source, agent]: from whom the agent hears the source's news


def make_network(problem: Problem) -> Network:
    if not problem.unicycle.all():
        others = listed([problem.names[i] for i in np.flatnonzero(~problem.unicycle)])
        raise InputError(f"the decentralized method plans only unicycles, not {others}; use auto")
    if len(problem) > MOST_AGENTS:
        raise InputError(f"the decentralized method takes at most {MOST_AGENTS} robots; use auto")
    linked = _links(problem)
    linked = (linked | linked.T) & ~np.eye(len(problem), dtype=bool)
    hops, parents = shortest_path(linked, unweighted=True, return_predecessors=True)
    if np.isinf(hops).any():
        cut_off = listed([problem.names[i] for i in np.flatnonzero(np.isinf(hops[0]))])
        raise InputError(f"the graph is disconnected: {problem.names[0]} cannot reach {cut_off}")
    neighbours = [np.flatnonzero(row).tolist() for row in linked]
    np.fill_diagonal(parents, np.arange(len(problem)))
    sizes = problem.radius, problem.margin, problem.downwash
    return Network(problem.names, *sizes, neighbours, int(hops.max()), parents)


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
    linked = np.zeros((count, count), bool)
    index = {name: i for i, name in enumerate(problem.names)}
    for edge in settings.graph:
        for name in edge:
            if name not in index:
                raise InputError(f"graph: {unknown('robot', name, problem.names)}")
        linked[index[edge[0]], index[edge[1]]] = True
    return linked
