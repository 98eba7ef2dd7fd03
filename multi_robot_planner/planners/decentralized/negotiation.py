"""All agents in one process, watched by an observer that no agent hears from."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...model.clearance import clearances
from ...model.errors import listed
from ...model.history import History
from ...model.pieces import Pieces
from ...model.problem import Problem
from ..budget import Budget
from .agent import Agent
from .graph import make_network
from .rounds import Rounds
from .scvx import SPARE


def make_agents(problem: Problem, budget: Budget, seed: int, robots: Iterable[int]) -> list[Agent]:
    """Each agent gets the network and its own part of the problem, and nothing else."""
    inflated = problem.inflated(SPARE)
    network = make_network(problem, inflated)
    return [Agent(i, network, problem.only([i]), inflated.only([i]), budget, seed) for i in robots]


def negotiate(problem: Problem, budget: Budget, seed: int) -> tuple[Pieces, History]:
    agents = make_agents(problem, budget, seed, range(len(problem)))
    links = [Rounds(agent.index, agent.neighbours, agent.negotiate()) for agent in agents]
    history = History()
    while links[0].result is None:
        for agent, link in zip(agents, links, strict=True):
            for j in agent.neighbours:
                links[j].receive(link.recent[-1])
                history.bytes_sent += link.recent[-1].data.nbytes
        for link in links:
            budget.spend(f"decentralized, iteration {agents[0].iteration}")
            link.advance()
        if agents[0].iteration > len(history.penalty):
            _record(history, problem, agents)
        if agents[0].unproved:
            budget.obstruction = f"these agents found no clear path: {listed(agents[0].unproved)}"
    return links[0].result.pieces, history


def _record(history: History, problem: Problem, agents: list[Agent]) -> None:
    truth = np.array([agent.last_estimates[agent.index, :, :3] for agent in agents])
    errors = [
        np.linalg.norm(agent.last_estimates[..., :3] - truth, axis=2).max() for agent in agents
    ]
    history.penalty.append([agent.penalty for agent in agents])
    history.consensus_error.append(float(max(errors)))
    history.trust.append([agent.trust for agent in agents])
    gaps = clearances(problem, truth.swapaxes(0, 1), np.zeros(truth.shape[1]))[0]
    history.least_gap.append(float(gaps.min()))
