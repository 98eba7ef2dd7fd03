"""All agents in one process, watched by an observer that no agent hears from."""

from __future__ import annotations

import numpy as np

from ....model.clearance import clearances
from ....model.history import History
from ....model.pieces import Pieces
from ....model.problem import Problem
from ....runtime.errors import NoPlanError, listed
from ...core.budget import Budget
from ...core.gate import Gate
from ...core.strategy import Attempts, Options, Stall
from ...motion.braking import Braking
from .agent import Agent
from .graph import make_network
from .rounds import Rounds

_HEADER_BYTES = 28  # of a serialised msg/Negotiation.msg


def make_agents(problem: Problem, budget: Budget, seed: int) -> list[Agent]:
    """Each agent gets the network and its own part of the problem, and nothing else."""
    network = make_network(problem)
    return [Agent(i, network, problem.only([i]), budget, seed) for i in range(len(problem))]


def attempts(gate: Gate, budget: Budget, options: Options) -> Attempts:
    braking = Braking(gate.problem)
    if not braking.is_clear:
        raise NoPlanError(
            "the agents must first brake in a straight line, and would collide; use auto"
        )
    pieces, history = negotiate(braking.problem_at_rest, budget, options.seed)
    if not gate.submit(braking.then(pieces), "decentralized"):
        raise NoPlanError(f"the agents' plan was not proved: {gate.verdict}")
    if gate.best is not None:
        gate.best.history = history
    yield Stall.STUCK


def negotiate(problem: Problem, budget: Budget, seed: int) -> tuple[Pieces, History]:
    agents = make_agents(problem, budget, seed)
    links = [Rounds(agent.index, agent.neighbours, agent.negotiate()) for agent in agents]
    history = History()
    while links[0].result is None:
        for agent, link in zip(agents, links, strict=True):
            for j in agent.neighbours:
                links[j].receive(message := link.recent(j)[-1])
                history.bytes_sent += message.data.nbytes + _HEADER_BYTES
        for link in links:
            budget.spend(f"decentralized, iteration {agents[0].iteration}")
            link.advance()
        if agents[0].iteration > len(history.penalty):
            _record(history, problem, agents)
        if refusing := [problem.names[each.index] for each in agents if each.has_refused]:
            budget.obstruction = f"these agents found no clear path: {listed(refusing)}"
    return Pieces.of([link.result.pieces.trajectory(0) for link in links if link.result]), history


def _record(history: History, problem: Problem, agents: list[Agent]) -> None:
    beliefs = [agent.believed for agent in agents]
    truth = np.array([tracks[robots[0], :, :3] for tracks, robots in beliefs])
    errors = [
        np.linalg.norm(tracks[robots, :, :3] - truth[robots], axis=2).max()
        for tracks, robots in beliefs
    ]
    history.penalty.append([agent.penalty for agent in agents])
    history.consensus_error.append(float(max(errors)))
    history.trust.append([agent.trust for agent in agents])
    gaps = clearances(problem, truth.swapaxes(0, 1), np.zeros(truth.shape[1]))[0]
    history.least_gap.append(float(gaps.min()))
