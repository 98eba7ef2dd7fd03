"""Decentralized agents, with their messages passed in memory."""

import numpy as np
import pytest

from multi_robot_planner import InfeasibleError, Robot, Scenario, Sphere
from multi_robot_planner.fleet.onboard.negotiator import AgentSettings, Negotiator
from multi_robot_planner.fleet.protocol import Status
from multi_robot_planner.model.problem import Problem

BODY = {"model": "unicycle", "radius": 0.2, "margin": 0.05, "max_speed": 1.0, "max_accel": 2.0}
PROBLEM = Problem(
    Scenario(
        robots=[
            Robot(name="a", start=(0, 0), goal=(3, 0.1), start_yaw=0, **BODY),
            Robot(name="b", start=(3, 0), goal=(0, 0.1), start_yaw=3, **BODY),
        ],
        obstacles=[Sphere((0, 5), 0.5)],
    )
)


class Link:
    def __init__(self, index):
        self.index, self.renegotiation, self.round, self.said, self.other = index, 0, 0, [], None

    def listen(self):
        other = self.other
        is_newer = other.renegotiation > self.renegotiation
        is_open = not any(said[0] == other.renegotiation and other.round for said in other.said)
        return (other.renegotiation, is_open) if is_newer else None

    def receive(self, rounds):
        for renegotiation, message in self.other.said:
            if renegotiation == self.renegotiation:
                rounds.receive(message)

    def send(self, rounds, _):
        self.round = rounds.round
        self.said = [(self.renegotiation, each) for each in rounds.recent(self.other.index)]


class Pair:
    def __init__(self):
        self.time, self.links = 100.0, [Link(0), Link(1)]
        self.links[0].other, self.links[1].other = reversed(self.links)
        self.agents = [self.new_agent(i) for i in range(2)]
        self.places, self.has_flown = PROBLEM.start.copy(), False
        self.orders, self.recalls = {}, {}

    def new_agent(self, index):
        return Negotiator(PROBLEM, index, AgentSettings(), lambda: 100.0, lambda: self.time)

    def step(self, robots=(0, 1), seconds=0.01):
        self.time += seconds
        for i in robots:
            state, place = np.pad(self.places[i], (0, 4)), self.places[i]
            status = Status(i, self.time, 0, 0, self.has_flown, True, "", "", state, place, place)
            self.recalls[i] = self.agents[i].watch([status], self.links[i])
            if route := self.agents[i].exchange(self.links[i]):
                self.orders[i] = route[1]
        return [agent.state for agent in self.agents]

    def agree(self):
        assert any(self.step() == ["confirming"] * 2 for _ in range(5000))
        return [self.orders[i].way.control_points[-1, -1, :2] for i in range(2)]


def test_agents_agree_and_fall_silent():
    pair = Pair()
    assert np.allclose(pair.agree(), PROBLEM.goal[:, :2])
    assert pair.orders[0].start_time == pair.orders[1].start_time
    assert pair.step(seconds=11) == ["idle"] * 2


def test_a_new_goal_recalls_all_and_they_agree_again_from_where_they_stand():
    pair = Pair()
    pair.agree()
    pair.places, pair.has_flown = PROBLEM.goal.copy(), True
    with pytest.raises(InfeasibleError, match="overlaps"):
        pair.agents[0].take_goal(np.array([0.0, 5, 0]), pair.links[0])
    assert pair.step() == ["confirming"] * 2
    pair.agents[0].take_goal(np.array([3.0, 2, 0]), pair.links[0])
    assert pair.step() == ["waiting"] * 2
    assert [pair.recalls[i].recalled_id for i in range(2)] == [pair.orders[0].plan_id] * 2
    assert np.allclose(pair.agree(), [(3, 2), (0, 0.1)])
    assert np.allclose(pair.orders[0].way(0.0)[:3], PROBLEM.goal[0])


def test_an_agent_waits_for_a_late_neighbour_but_not_for_one_that_falls_silent():
    pair = Pair()
    pair.step([0])
    assert pair.step([0], 60)[0] == "negotiating"
    for _ in range(4):
        pair.step()
    assert any(pair.step([0], 11)[0] == "failed" for _ in range(3))
    assert pair.agents[0].activity == "stopped: no word from b"


def test_a_restarted_agent_does_not_fly_the_scenario_again():
    pair = Pair()
    pair.has_flown = True
    assert pair.step() == ["idle"] * 2
