"""What a controller measures of itself: its state, the wind, its response time and its clock."""

import numpy as np
import pytest
from fleets import drones
from oracle import together

from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.control.estimator import Measurement
from multi_robot_planner.fleet.onboard.pilot import Pilot
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.problem import Problem
from testbed import weather
from testbed.bad_world import Sim, Weather

LANES = drones(((0, 0, 1), (5, 0, 1)), ((5, 2, 1), (0, 2, 1)))


def flown(scenario=LANES, **conditions):
    sim = Sim(scenario, Weather(**conditions), 0)
    sim.run(1.0)
    sim.dispatcher.submit(Request())
    sim.run(9.0)
    return sim


@pytest.mark.parametrize(("lag", "configured"), [(0.12, 0.4), (0.15, 0.15), (0.6, 0.15)])
def test_the_response_time_is_measured(lag, configured):
    """A flight that is flat out shows it only while it speeds up and slows down."""
    for scenario, error in ((together(LANES), 0.2), (LANES, 0.3)):
        sim = flown(scenario, lag=lag, configured=configured, noise=0.005, speed_noise=0.02)
        measured = [each.response_time for each in sim.status]
        assert measured == pytest.approx(sim.lag[:, 0], rel=error)


def test_the_wind_is_measured_and_held_against():
    sim = flown(wind=0.3)
    assert np.allclose([each.wind for each in sim.status], sim.wind, atol=0.04)
    assert np.abs(sim.x - sim.problem.goal).max() < 0.02


@pytest.mark.parametrize("latency", [0.005, 0.1])
def test_the_clock_offset_is_measured(latency):
    sim = flown(clock=weather.CONDITIONS["clock500"].clock, latency=latency)
    assert [-each.clock_offset for each in sim.status] == pytest.approx(sim.offset, abs=0.035)


@pytest.mark.parametrize("latency", [0.005, 0.1])
def test_a_delay_is_not_taken_for_a_wrong_clock(latency):
    assert [each.clock_offset for each in flown(latency=latency).status] == [0, 0]


@pytest.mark.parametrize("conditions", [{"speed_noise": 0.06}, {"pose_only": True}])
def test_noisy_poses_are_filtered(conditions):
    sim, errors = flown(noise=0.03, **conditions), []
    for _ in range(60):
        sim.step()
        errors.append(sim.status[0].state[[0, 1, 2, 4, 5, 6]] - [*sim.x[0], *sim.v[0]])
    assert np.sqrt(np.square(errors).mean(0)).max() < 0.035
    assert np.sqrt(np.square(errors)[:, :3].mean()) < 0.018


def test_a_drone_that_stands_on_the_floor_winds_nothing_up():
    pilot = Pilot(Problem(drones(((0, 0, 0), (1, 0, 0)))), 0, Tuning())
    for k in range(1, 600):
        place = np.array([0.01 * (k > 1), 0.0, 0.06])
        command, _ = pilot.step(k / 20, Measurement(k / 20, place, np.zeros(3), 0.0))
    assert np.linalg.norm(command.velocity) < 0.05


def test_a_pose_that_is_reset_is_believed_at_once():
    pilot = Pilot(Problem(LANES), 0, Tuning())
    for k in range(1, 41):
        place = np.array([2.0 * (k == 40), 0.0, 1.0])
        _, status = pilot.step(k / 20, Measurement(k / 20, place, np.full(3, np.nan), 0.0))
    assert np.allclose(status.state, [2, 0, 1, 0, 0, 0, 0], atol=0.01)


@pytest.mark.parametrize(
    ("honest_stamp", "lag", "seconds"), [(False, 0.15, 0.15), (True, 0.15, 0), (True, 0.6, 0)]
)
def test_a_dead_time_is_told_from_lag(honest_stamp, lag, seconds):
    sim = flown(odom_delay=0.15, honest_stamp=honest_stamp, lag=lag, speed_noise=0.02)
    found = [each._estimator.dead_time.seconds for each in sim.pilots]
    assert found == pytest.approx([seconds] * 2, abs=0.051)
    assert [each.response_time for each in sim.status] == pytest.approx(sim.lag[:, 0], rel=0.4)
