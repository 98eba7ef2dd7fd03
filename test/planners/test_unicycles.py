from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, rover, sampled, swap

from multi_robot_planner import (
    InputError,
    NoPlanError,
    PlannerSettings,
    Scenario,
    Sphere,
    plan,
    simulate,
)
from multi_robot_planner.model.presets import PRESETS
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.methods.decentralized.negotiation import make_agents
from multi_robot_planner.planners.methods.decentralized.rounds import Rounds
from multi_robot_planner.planners.methods.decentralized.surroundings import Surroundings
from multi_robot_planner.planners.optimise.scvx import unicycle
from testbed import families
from testbed.families import TURTLEBOT

TURTLEBOT = TURTLEBOT
SMALL = {**families.UNICYCLE, "radius": 0.27, "margin": 0.03}


def lone(start, goal, duration=None, obstacles=(), **changes):
    robot = rover("a", start, goal, **{**families.UNICYCLE, **changes})
    return Scenario(robots=[robot], duration=duration, obstacles=obstacles)


def with_settings(scenario, **settings):
    return replace(scenario, planner=PlannerSettings(method="decentralized", **settings))


def test_the_jacobian_is_the_derivative_and_reduces_to_the_corrected_6_2():
    random = np.random.default_rng(0)
    path, nudge = random.normal(size=(2, 4)), 1e-6 * random.normal(size=(2, 4))
    step, jacobian = unicycle.linearised(path)
    assert np.allclose(
        unicycle.linearised(path + nudge)[0] - step, nudge[:, 2:].T.ravel() @ jacobian, atol=1e-10
    )
    heading, speed = 0.7, 1.3
    by_turn = unicycle.linearised(np.tile([0, 0, heading, speed], (2, 1)))[1][0, 1]
    assert np.allclose(by_turn, [-speed * np.sin(heading) / 2, speed * np.cos(heading) / 2])


ALONE = {
    "goal behind": lone((0, 0), (-5, 0.01)),
    "sideways": lone((0, 0), (0, 0.3), goal_yaw=0.0),
    "on the spot": lone((1, 1), (1, 1), goal_yaw=2.5),
    "slow turns": lone((0, 0), (3, 3), goal_yaw=-2.0, max_turn_rate=0.3, max_accel=0.2),
    "given a duration": lone((0, 0), (4, 2), 9.0, goal_yaw=1.0),
    "with no limits": lone((0, 0), (4, 2), 5.0, max_speed=None, max_accel=None, max_turn_rate=None),
    "in motion": lone((0, 0), (0, 4), start_velocity=(0.8, 0)),
    "on a shelf": lone((0, 0, 2), (4, 0, 2), obstacles=[Sphere((2, 0, 2.3), 0.5)]),
    "Johnny": lone((0.2, 0), (0.8, 0.8), obstacles=[Sphere((0.5, 0.4), 0.12)], **PRESETS["johnny"]),
}


@pytest.mark.parametrize("method", ["auto", "decentralized"])
@pytest.mark.parametrize("name", ALONE)
def test_one_unicycle(name, method):
    result = plan(ALONE[name], method)
    assert_sound(ALONE[name], result)
    assert_flown(ALONE[name], simulate(ALONE[name], result))


def test_a_robot_that_may_reverse_does():
    way = plan(lone((0, 0), (-3, 0), goal_yaw=0.0, min_speed=-1.0))["a"]
    assert np.abs(sampled(way, np.linspace(0, way.duration))[:, 3]).max() < 0.3


FLEETS = {
    "headings": families.headings(0, 12),
    "among boxes": families.headings(1, 8, 12),
    "alcove": families.alcove(0, SMALL),
    "parked in the way": families.alcove(1, SMALL),
    "door": families.doorway(0, 6, SMALL),
    "with drones": families.shared_floor(),
    "ring": families.crossing("ring", 5),
    "one round": families.crossing("ring", 1),
    "line": families.crossing("line", 2),
    "complete": families.crossing("complete", 1),
    "by range": with_settings(families.crossing(), graph="range", graph_range=6.0),
    "star": with_settings(families.crossing(), graph=(("r0", "r1"), ("r0", "r2"), ("r3", "r0"))),
    "plain linearisation": with_settings(families.crossing(), linearisation="plain"),
    "agents among boxes": with_settings(families.headings(2, 5, 8), graph="ring"),
}


@pytest.mark.parametrize("name", FLEETS)
def test_fleets(name):
    result = plan(FLEETS[name])
    assert_sound(FLEETS[name], result)
    assert_flown(FLEETS[name], simulate(FLEETS[name], result))


@pytest.mark.parametrize(
    ("scenario", "method", "cause"),
    [
        (
            with_settings(families.crossing(), graph="range", graph_range=4.0),
            "auto",
            "disconnected: r0 cannot reach r1, r2, r3",
        ),
        (with_settings(families.crossing(), graph=(("r0", "r7"),)), "auto", "unknown robot 'r7'"),
        (swap(), "decentralized", "only unicycles, not a, b"),
        (families.crossing(), "batch", "cannot plan unicycles"),
    ],
)
def test_what_a_method_cannot_do_is_refused(scenario, method, cause):
    with pytest.raises(InputError, match=cause):
        plan(scenario, method)


@pytest.mark.parametrize(("count", "graph"), [(32, "ring"), (16, "complete")])
def test_a_crowd_swaps_by_a_roundabout_and_sends_little(count, graph):
    result = plan(scenario := families.swapping_agents(count, graph))
    assert_sound(scenario, result)
    assert result.history.bytes_sent < 10e6 * (count / 16) ** 2


def two_pairs(far_goal=(3, 40), **far_limits):
    ends = [((0, 0), (3, 0)), ((3, 0.1), (0, 0.1)), ((0, 40), far_goal), ((3, 40.1), (0, 40.1))]
    robots = [rover(f"r{k}", *pair, **TURTLEBOT) for k, pair in enumerate(ends)]
    robots[2] = replace(robots[2], **far_limits)
    return with_settings(Scenario(robots=robots), graph="complete")


def test_an_agent_hears_only_the_paths_that_come_near():
    results = talk(two_pairs(), lambda *_: [0], 1000)
    assert [result.robots for result in results] == [[0, 1], [1, 0], [2, 3], [3, 2]]


def test_an_agent_knows_nothing_of_another_robots_task_until_it_is_told():
    first, second = (
        make_agents(Problem(each), Budget(60), 0)[0]
        for each in (two_pairs(), two_pairs((30, 40), max_speed=0.1))
    )
    said = [agent.negotiate() for agent in (first, second)]
    heard = None
    for _ in range(8):
        own, other = (each.send(heard) for each in said)
        assert all(np.array_equal(own[j], other[j]) for j in own)
        if len(own[1]) > 2:
            return  # its envelope, which follows from its first guess
        heard = dict.fromkeys(own, np.empty(0))
    pytest.fail("no envelope was sent")


def test_news_crosses_a_line_one_link_a_round():
    errors = [
        max(plan(families.crossing("line", rounds)).history.consensus_error) for rounds in (1, 3)
    ]
    assert errors[0] > 0.01 > errors[1]


def talk(scenario, deliveries, steps):
    """Runs agents over a network on which `deliveries` says after how many steps copies arrive."""
    agents = make_agents(Problem(scenario), Budget(60), 0)
    links, in_transit = [Rounds(a.index, a.neighbours, a.negotiate()) for a in agents], {}
    for step in range(steps):
        for agent, link in zip(agents, links, strict=True):
            for j in agent.neighbours:
                for message in link.recent(j):
                    for delay in deliveries(step, agent.index):
                        in_transit.setdefault(step + delay, []).append((j, message))
        for j, message in in_transit.pop(step, []):
            links[j].receive(message)
        for link in links:
            link.advance()
        if all(link.result for link in links):
            break
    return [link.result for link in links]


def test_a_bad_network_only_delays_the_same_plan():
    random, scenario = np.random.default_rng(0), families.crossing()
    clean = talk(scenario, lambda *_: [0], 1000)
    lossy = talk(scenario, lambda *_: random.integers(0, 12, random.integers(0, 3)), 20_000)
    for result, expected in zip(lossy, clean, strict=True):
        assert result.version == expected.version
        assert np.array_equal(result.pieces.points, expected.pieces.points)


def test_nobody_agrees_without_a_silent_agent():
    assert (
        talk(
            families.crossing(), lambda step, sender: [] if sender == 2 and step > 20 else [0], 500
        )
        == [None] * 4
    )


def test_no_plan_is_released_on_stale_estimates(monkeypatch):
    believed = Surroundings.others
    monkeypatch.setattr(
        Surroundings,
        "others",
        lambda self: believed(self)._replace(tracks=believed(self).tracks + 100),
    )
    with pytest.raises(NoPlanError, match="these agents found no clear path"):
        plan(families.crossing(), time_limit=1.5)
