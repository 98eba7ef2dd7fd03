"""The rule itself: whatever is delayed or stops, robots only wait."""

import math

import numpy as np
import pytest
from oracle import glide

from multi_robot_planner import Robot, Scenario, plan
from multi_robot_planner.fleet.right_of_way.agreement import rules_from
from multi_robot_planner.fleet.right_of_way.pace import allowed_pace, too_late_for
from multi_robot_planner.fleet.right_of_way.precedence import CLEARED, ENTRY, EXIT, PACE
from multi_robot_planner.fleet.right_of_way.reports import OTHER, table_of
from multi_robot_planner.fleet.right_of_way.route import FINISHED, Route, braking_on, track_of
from multi_robot_planner.fleet.right_of_way.run_off import Braking, run_off
from multi_robot_planner.model.examples import fleet, scattered
from multi_robot_planner.model.pieces import Pieces
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.decentralized.agent import Agreement
from testbed import weather

pytestmark = pytest.mark.long_flight

STEP, HOLD, LAG = 0.02, 0.5, 0.15


def crowd(seed):
    random = np.random.default_rng(seed)
    radius, count, axes = random.uniform(0.1, 0.3), random.integers(3, 7), 2 + seed % 2
    body = {
        "radius": radius,
        "margin": radius * random.choice([0.1, 0.3]),
        "downwash": random.choice([1.0, 2.0]),
        "max_speed": random.uniform(0.8, 2.5),
        "max_accel": random.uniform(2, 5),
    }
    high = 6 * radius * np.array([1.0, 1.0, 0.4])[:axes]
    ends = [
        scattered(count, -high, high, 2.7 * radius * body["downwash"] ** (axes - 2), random)
        for _ in range(2)
    ]
    scenario = Scenario(robots=fleet(*ends, **body))
    return Problem(scenario), plan(scenario, seed=seed).pieces


def agreed(problem, pieces, robot):
    robots = np.roll(np.arange(len(problem)), -robot)
    return Agreement(1, robots.tolist(), pieces.only(robots), problem.max_accel[robots].tolist(), 0)


class Rails:
    """Robots exactly on their paths, each obeying only what it has heard."""

    def __init__(self, problem, pieces):
        count = len(problem)
        self.problem, self.ways = problem, [pieces.trajectory(i) for i in range(count)]
        self.tracks = [track_of(Route(1, way), problem.radius[0], LAG) for way in self.ways]
        self.brakings = [
            braking_on(t, float(problem.max_accel[i]), HOLD, LAG) for i, t in enumerate(self.tracks)
        ]
        self.tables = [
            table_of(rules_from(problem, agreed(problem, pieces, i), 1, HOLD).precedences)
            for i in range(count)
        ]
        self.ends = np.array([way.duration for way in self.ways])
        self.phase, self.pace, self.heard = (
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, count)),
        )

    def step(self, hears, stands):
        """`hears[i, j]` is whether news of j reaches i, and robots that `stand` stop dead."""
        self.heard = np.where(hears, self.phase + FINISHED * (self.phase >= self.ends), self.heard)
        for i, table in enumerate(self.tables):
            binds = self.heard[i, table[:, OTHER].astype(int)] < table[:, CLEARED]
            at, braking = (self.phase[i], self.phase[i]), self.brakings[i]
            pace, stop = allowed_pace(self.tracks[i], table, binds, at, braking, (np.inf, np.inf))
            self.pace[i] = min(pace, self.pace[i] + braking.pace_change * STEP) * (not stands[i])
            limit = min(table[stop, ENTRY] if stop >= 0 else np.inf, self.ends[i])
            self.phase[i] = max(min(self.phase[i] + self.pace[i] * STEP, limit), self.phase[i])

    def places(self):
        return np.array([way(phase)[:3] for way, phase in zip(self.ways, self.phase, strict=True)])

    def gaps(self, places, points):
        offsets = (places[:, None] - points) / [1, 1, self.problem.downwash[0]]
        return np.linalg.norm(offsets, axis=2) - 2 * self.problem.radius[0]


@pytest.mark.parametrize("seed", range(10))
def test_with_any_delays_and_stops_robots_keep_apart_and_then_all_arrive(seed):
    rails, random = Rails(*crowd(seed)), np.random.default_rng(seed)
    count = len(rails.ways)
    hears, stands = np.ones((count, count), bool), np.zeros(count, bool)
    for step in range(6000):
        is_bad = step < 400
        hears = hears ^ (random.random((count, count)) < 0.03) if is_bad else True
        stands = (stands ^ (random.random(count) < 0.015)) & is_bad
        rails.step(hears, stands)
        gaps = rails.gaps(rails.places(), rails.places())
        assert gaps[np.triu_indices(count, 1)].min() > 0
        if (rails.phase >= rails.ends).all():
            return
    pytest.fail(f"a deadlock at {rails.phase} of {rails.ends}")


@pytest.mark.parametrize("seed", range(10, 22))
def test_nobody_meets_a_robot_that_runs_off_its_path(seed):
    rails, random = Rails(*crowd(seed)), np.random.default_rng(seed)
    count, victim = len(rails.ways), seed % 3
    dies_at = random.uniform(0.2, 0.8) * rails.ends[victim]
    while rails.phase[victim] < dies_at:
        rails.step(True, np.zeros(count, bool))
    velocity = rails.ways[victim](rails.phase[victim], 1)[:3] * rails.pace[victim]
    speed = np.linalg.norm(velocity)
    lengths = np.linspace(0, run_off(speed, rails.brakings[victim]), 20)
    ray = rails.places()[victim] + lengths[:, None] * velocity / (speed + 1e-12)
    for _ in range(300):
        rails.step(True, np.arange(count) == victim)
        assert np.delete(rails.gaps(rails.places(), ray), victim, 0).min() > 0


def crossing(delay):
    """Two robots on straight lines that cross. The second is there `delay` s after the first."""
    ends = ((-4, 0, 0), (4, 0, 0)), ((0, -4 - delay, 0), (0, 4, 0))
    robots = [
        Robot(name=f"r{k}", start=a, goal=b, radius=0.2, margin=0.05, max_accel=3)
        for k, (a, b) in enumerate(ends)
    ]
    return Rails(
        Problem(Scenario(robots=robots)), Pieces.of([glide(a, b, math.dist(a, b)) for a, b in ends])
    )


def test_at_a_crossing_the_later_robot_waits_for_the_earlier_to_clear_it():
    rails = crossing(4.0)
    first, second = (table[table[:, PACE] == 0] for table in rails.tables)
    assert len(first) == 0
    assert -0.65 < rails.ways[1](second[:, ENTRY].min())[1] < -0.5
    assert rails.ways[1](second[:, EXIT].max())[1] == pytest.approx(0.5, abs=0.02)
    assert rails.ways[0](second[:, CLEARED].max())[0] == pytest.approx(0.5, abs=0.02)


def test_a_condition_is_too_late_once_the_run_off_reaches_it():
    rails = crossing(4.0)
    rows = rails.tables[1][:1]
    entry, leaves = rows[0, ENTRY], rails.tables[1][:, EXIT].max()
    cases = {(entry - 2, 1.0): False, (entry - 0.2, 1.0): True, (entry - 0.2, 0.0): False}
    for (phase, pace), expected in (
        cases | {(entry + 0.01, 0.0): True, (leaves, 1.0): False}
    ).items():
        assert (
            too_late_for(rails.tracks[1], rows, (phase, phase, pace), rails.brakings[1])[0]
            == expected
        )


@pytest.mark.parametrize(("speed", "accel"), [(0.2, 3.0), (1.7, 3.0), (5.0, np.inf)])
def test_the_run_off_is_that_of_a_robot_that_lags(speed, accel):
    covered, now = 0.5 * speed, speed
    for _ in range(50_000):
        now -= min(now / LAG, accel) * 1e-4
        covered += now * 1e-4
    assert run_off(speed, Braking(0.5, LAG, accel, 1.0)) == pytest.approx(covered, rel=2e-3)


@pytest.mark.parametrize("condition", weather.CONDITIONS)
def test_in_any_weather_nothing_touches_and_all_who_can_arrive(condition):
    first = 2 * list(weather.CONDITIONS).index(condition)
    for seed in (first, first + 1):
        run = weather.trial("cf8", weather.CONDITIONS[condition], seed)
        assert (run["gap"] > 0, run["stranded"]) == (True, 0), (seed, run)


def test_a_robot_whose_odometry_is_later_than_its_stamps_is_not_taken_to_be_stalled():
    for seed in (27, 61, 65):
        run = weather.trial("cf8", weather.CONDITIONS["odom150-restamped"], seed)
        assert (run["arrived"], run["gap"] > 0.08) == (1.0, True)
        assert all(why.startswith(("off its path", "the planner recalled")) for why in run["stops"])


@pytest.mark.parametrize("condition", ["die-kill", "wifi"])
def test_turtlebots_do_as_well(condition):
    run = weather.trial("tb6", weather.CONDITIONS[condition], 0)
    assert (run["gap"] > 0, run["stranded"]) == (True, 0), run
