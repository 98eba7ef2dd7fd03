"""The quick test of a pair, by chords, must never pass what the exact one would not."""

import numpy as np
import pytest

from multi_robot_planner import Plan, Robot, Scenario, Sphere, Trajectory, check
from multi_robot_planner.runtime import threads


def wandering(random, pieces):
    points = random.normal(0, 0.5, (pieces, 6, 4)).cumsum(1) * [1, 1, 1, 0]
    for k in range(1, pieces):
        points[k] += points[k - 1, -1] - points[k, 0]
    return Trajectory(random.uniform(0.2, 2, pieces), points + np.append(random.normal(0, 2, 3), 0))


@pytest.mark.parametrize("seed", range(40))
def test_a_graze_between_pieces_that_share_no_knots_is_decided_as_samples_do(seed):
    random = np.random.default_rng(seed)
    ways = {name: wandering(random, random.integers(1, 40)) for name in "ab"}
    times = np.unique([*np.linspace(0, 80, 200_000), *ways["a"].knots, *ways["b"].knots])
    least = np.linalg.norm((ways["a"](times) - ways["b"](times))[:, :3] / [1, 1, 2], axis=1).min()
    for share in (0.99, 1.001):
        body = {"radius": share * least / 2, "downwash": 2}
        robots = [Robot(name=n, start=w(0)[:3], goal=w(80)[:3], **body) for n, w in ways.items()]
        found = check(Scenario(robots=robots), Plan.of(ways, "test")).violations
        assert any(each.kind == "robot" for each in found) == (share > 1)


def test_the_verdict_is_the_same_on_any_number_of_threads(monkeypatch):
    random, verdicts = np.random.default_rng(0), []
    ways = {f"r{k}": wandering(random, 400) for k in range(40)}
    body = {"radius": 0.2, "max_speed": 25.0}
    robots = [Robot(name=n, start=w(0)[:3], goal=(0, 0, 0), **body) for n, w in ways.items()]
    obstacles = [Sphere((1, 1, 1), 1), Sphere(radius=2, path=((0, -9, 0, 0), (90, 9, 0, 0)))]
    for count in (1, 3):
        monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", count)
        verdicts.append(check(Scenario(robots=robots, obstacles=obstacles), Plan.of(ways, "test")))
    assert {"robot", "obstacle", "goal", "max_speed"} <= {it.kind for it in verdicts[0].violations}
    assert verdicts[0] == verdicts[1]
