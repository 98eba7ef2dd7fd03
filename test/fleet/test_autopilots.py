"""Flight states, against models of PX4 and ArduCopter, and with a driver that takes velocities."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import assert_stays, drones

from multi_robot_planner import Waypoint
from multi_robot_planner.control.setpoint import Setpoint
from multi_robot_planner.fleet.onboard.autopilot import Autopilot
from multi_robot_planner.fleet.onboard.autopilot_failsafes import what_to_set
from multi_robot_planner.fleet.onboard.flight_state import Airframe
from multi_robot_planner.fleet.onboard.frames import Locator
from multi_robot_planner.model.presets import PRESETS
from testbed.autopilot_fleet import (
    MODELS,
    AutopilotFleet,
    doors,
    fly_mission,
    hand_over,
    round_trip,
)
from testbed.rehearsal import Rehearsal

pytestmark = pytest.mark.long_flight

each_model = pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
CRAZYFLIE = PRESETS["crazyflie"]
LONE = drones(((0, 0, 0), (3, 0, 1)), body=CRAZYFLIE)
DRONES = {name: body for name, body in PRESETS.items() if body["model"] == "quadrotor"} | {
    "slow": {"max_speed": 0.3, "max_accel": 0.3},
    "large": {"radius": 0.5, "margin": 0.3, "max_speed": 3.0, "max_accel": 2.0},
    "small": {"radius": 0.06, "lift_height": 0.0, "max_jerk": 6.0, "max_descent": 0.4},
}


def states(fleet):
    return [status.flight_state for status in fleet.statuses]


def hovering(model, scenario=LONE):
    fleet = AutopilotFleet(scenario, model)
    fleet.engage()
    assert not fleet.outcome(fleet.operator.takeoff()).error
    fleet.run(8)
    assert set(states(fleet)) == {"flying"}
    return fleet


def fly_by_radio(fleet, *sticks):
    drone = fleet.drones[0]
    drone.mode = drone.MANUAL
    for stick in (*sticks, (0, 0, 0)):
        drone.stick = np.array(stick, float)
        fleet.run(4)
        assert fleet.statuses[0].fault == f"not in control: in {drone.MANUAL} mode"
    return drone


@each_model
@pytest.mark.parametrize("body", DRONES.values(), ids=list(DRONES))
def test_every_drone_takes_off_flies_and_lands(model, body):
    fleet = round_trip(model, body)
    assert fleet.least_gap > 0
    assert not fleet.floor.contacts
    assert not fleet.complaints
    assert fleet.run(20, lambda: not any(drone.armed for drone in fleet.drones))
    assert [drone.lift_offs for drone in fleet.drones] == [1] * len(fleet.drones)


@each_model
def test_a_drone_that_is_flown_up_by_radio_holds_where_it_is_handed_over(model):
    assert hand_over(model) < 0.1


@each_model
@pytest.mark.parametrize("command", ["start", "land"])
def test_a_drone_that_a_pilot_took_over_stays_until_it_is_asked_again(model, command):
    fleet = hovering(model)
    fleet.outcome(getattr(fleet.operator, command)())
    fleet.run(0.3)
    drone = fly_by_radio(fleet, (0, 0.4, 0.2))
    assert "cf0 (not in control" in fleet.ask({0: (0, 0, 1)}).error
    place, _ = drone.position, drone.hand_over()
    assert not fleet.run(10, lambda: np.linalg.norm(drone.position - place) > 0.1)
    assert not fleet.outcome(getattr(fleet.operator, command)()).error
    assert fleet.run(30, lambda: fleet.misses()[0] < 0.1)


@each_model
def test_an_armed_drone_stays_down_whatever_its_height_reads(model):
    fleet, random = AutopilotFleet(LONE, model), np.random.default_rng(0)
    fleet.engage()
    for k in range(120):
        fleet.bias[0] = random.normal(0, 0.02, 3) - (0, 0, 0.001 * k)
        fleet.step()
        assert states(fleet) == ["landed"]
    assert fleet.operator.answer(fleet.outcome(fleet.operator.land()))[0]
    fleet.run(2)
    assert (fleet.drones[0].lift_offs, fleet.drones[0].landed) == (0, True)


@each_model
@pytest.mark.parametrize("after", [0.1, 0.7, 1.2])
def test_a_halt_during_the_take_off_calls_it_off(model, after):
    fleet = AutopilotFleet(LONE, model)
    fleet.engage()
    fleet.operator.takeoff()
    assert fleet.run(5, lambda: states(fleet) == ["taking off"])
    fleet.run(after)
    fleet.operator.pause()
    assert not fleet.run(5, lambda: fleet.world.position[0, 2] > 0.45)
    assert_stays(fleet, 2)


@each_model
def test_a_disarmed_drone_is_named_and_the_others_fly_and_fly_again(model):
    fleet = AutopilotFleet(
        drones(((0, 0, 0), (0, 0, 1)), ((2, 0, 0), (2, 0, 1)), body=CRAZYFLIE), model
    )
    for flight in (1, 2):
        fleet.engage()
        fleet.drones[1].armed = False
        fleet.run(1.1)
        for command, height in ((fleet.operator.takeoff, 1.0), (fleet.operator.land, 0.0)):
            success, answer = fleet.operator.answer(fleet.outcome(command()))
            assert success
            assert answer.endswith("left out: cf1 (not in control: disarmed)")
            fleet.run(7)
            assert fleet.world.position[:, 2] == pytest.approx([height, 0], abs=0.1)
        assert fleet.run(15, lambda: not fleet.drones[0].armed)
        assert [drone.lift_offs for drone in fleet.drones] == [flight, 0]


@each_model
def test_a_drone_that_must_wait_for_its_turn_waits_on_the_ground(model):
    late = replace(LONE.robots[0], via=[Waypoint((0, 0, 0), hold=4.0)])
    fleet = AutopilotFleet(replace(LONE, robots=[late]), model)
    fleet.engage()
    fleet.outcome(fleet.operator.start())
    assert not fleet.run(3.5, lambda: states(fleet) != ["landed"])
    assert fleet.run(30, lambda: fleet.misses()[0] < 0.1)
    assert fleet.drones[0].lift_offs == 1


@each_model
def test_a_drone_that_cannot_rise_is_stalled_and_throttled_back(model):
    fleet = AutopilotFleet(LONE, model)
    fleet.engage()
    fleet.drones[0].push[2] = -30.0
    fleet.operator.takeoff()
    assert fleet.run(15, lambda: fleet.statuses[0].fault == "stalled")
    assert fleet.run(15, lambda: fleet.drones[0].landed and states(fleet) != ["taking off"])


@each_model
def test_without_odometry_a_drone_stops_and_can_still_be_landed(model):
    fleet = hovering(model)
    fleet.outcome(fleet.operator.start())
    fleet.run(1.5)
    fleet.blind.add(0)
    fleet.run(6)
    assert_stays(fleet, 2)
    fleet.operator.land()
    assert fleet.run(30, lambda: fleet.drones[0].landed)


def test_a_landed_state_that_is_not_sent_again_is_forgotten():
    fleet = AutopilotFleet(LONE, MODELS["ArduCopter"])
    (link,) = fleet.links
    link.hear_landed_state(1)
    link.hear_landed_state = lambda _: None
    fleet.engage()
    fleet.operator.takeoff()
    fleet.run(8)
    assert (states(fleet), fleet.drones[0].lift_offs) == (["flying"], 1)
    assert_stays(fleet, 3)


def test_a_route_along_the_floor_is_cleared_to_its_end():
    sliding = replace(LONE.robots[0], goal=(2, 0, 0), lift_height=0.0)
    fleet = Rehearsal(replace(LONE, robots=[sliding]))
    duration = fleet.ask().flight.duration
    fleet.run(duration + 2)
    assert (states(fleet), fleet.statuses[0].cleared > duration) == (["landed"], True)


def test_ardupilots_own_take_off_is_not_cancelled():
    fleet = AutopilotFleet(LONE, MODELS["ArduCopter"])
    fleet.engage()
    assert fleet.drones[0].takeoff(2.0)
    fleet.run(12)
    assert (states(fleet), fleet.world.position[0, 2]) == (["flying"], pytest.approx(2, abs=0.1))


def test_an_autopilot_that_is_unheard_or_unconnected_is_not_in_control():
    autopilot = Autopilot(0.05)
    assert "has not reported" in autopilot.report.refusal
    autopilot.hear_state(False, True, "OFFBOARD", 4)
    assert "not connected" in autopilot.report.refusal


class ByVelocity(Rehearsal):
    """While `stick` is set the drone obeys that, and its controller is not told."""

    stick, commands = None, ()

    def move(self, commands):
        self.commands = commands
        if self.stick is not None:
            commands = [commands[0]._replace(velocity=np.array(self.stick, float))]
        super().move(commands)


def test_with_velocities_alone_a_landed_drone_gets_no_command_that_could_lift_it():
    fleet, random = ByVelocity(LONE), np.random.default_rng(0)
    for _ in range(2):
        for _ in range(100):
            fleet.bias[0] = random.normal(0, 0.02, 3)
            fleet.step()
            assert states(fleet) == ["landed"]
            assert fleet.commands[0].velocity[2] <= 0
            assert not fleet.commands[0].velocity[:2].any()
        fleet.bias[0] = 0
        fleet.operator.takeoff()
        for state in ("taking off", "flying"):
            assert fleet.run(3, lambda state=state: states(fleet) == [state])
        fleet.outcome(fleet.operator.land())
        fleet.run(5)


@pytest.mark.parametrize("rest", [0.0, 3.0])
def test_with_velocities_alone_a_hand_over_moves_it_little(rest):
    fleet = ByVelocity(LONE)
    for fleet.stick, seconds in (((0, 0, 0.5), 3), ((0, 0, 0), rest), ((0.6, 0, 0), 3)):
        fleet.run(seconds)
    fleet.stick = 0, 0, 0
    fleet.run(0.6)
    place, fleet.stick = fleet.world.position[0], None
    assert not fleet.run(8, lambda: np.linalg.norm(fleet.world.position[0] - place) > 0.1)
    assert states(fleet) == ["flying"]


def test_a_drone_that_hovers_by_itself_gets_no_stream_until_it_is_asked_to_move():
    airframe = Airframe(takes_setpoints=True, needs_stream=True)
    fleet = Rehearsal(drones(((0, 0, 1), (1, 0, 1))), airframe=airframe)
    flight = fleet.pilots[0].flight
    assert not fleet.run(2, lambda: flight.setpoint)
    fleet.operator.start()
    assert fleet.run(2, lambda: flight.setpoint)
    assert not fleet.run(5, lambda: flight.setpoint is None)
    fleet.operator.land()
    assert fleet.run(8, lambda: flight.setpoint is None and states(fleet) == ["landed"])


def test_a_setpoint_that_is_not_replaced_brakes_and_one_is_sent_in_the_robots_frame():
    east = np.array([1.0, 0.0, 0.0])
    setpoint = Setpoint(5.0, np.zeros(3), east, 2 * east, 0.0, 0.0, lasts=0.5, braking=4.0)
    stopped = setpoint.at(5.2).at(5.7).at(60.0)
    assert np.allclose([*stopped[1:4]], [(0.75 + 0.5) * east, 0 * east, 0 * east])
    own = Locator(np.array([1.0, 0, 0, np.pi / 2]), 1.0, None, 0.3).setpoint_in_odometry(setpoint)
    assert np.allclose([*own[1:4]], [(0, 1, 0), (0, -1, 0), (0, -2, 0)])
    assert own.yaw == pytest.approx(-np.pi / 2)


@each_model
@pytest.mark.parametrize("name", [name for name in DRONES if name in PRESETS])
@pytest.mark.parametrize("margin", [None, 0.05])
def test_a_drone_passes_two_doors_or_is_refused_before_it_takes_off(model, name, margin):
    fleet = AutopilotFleet(
        doors(PRESETS[name] | ({"margin": margin} if margin else {}), 0.8), model
    )
    error = fly_mission(fleet)
    if margin:
        assert ("its driver needs 0.1 m" in error, fleet.drones[0].lift_offs) == (True, 0)
    else:
        assert (error, fleet.least_gap > 0, fleet.misses().max() < 0.1) == ("", True, True)


@each_model
def test_a_drone_far_off_its_path_brakes_and_says_so(model):
    fleet = hovering(model, drones(((0, 0, 0), (9, 0, 1)), body=CRAZYFLIE))
    assert not fleet.outcome(fleet.operator.start()).error
    fleet.run(3)
    (drone,) = fleet.drones
    drone.position = drone.position + np.array([0.0, 0.6, 0.0])
    assert fleet.run(0.3, lambda: fleet.statuses[0].fault.startswith("off its path"))
    assert not fleet.run(25, lambda: np.linalg.norm(drone.velocity) > 1.1 * CRAZYFLIE["max_speed"])
    assert fleet.misses().max() < 0.1


@each_model
def test_an_autopilot_with_a_failsafe_that_flies_home_does_not_take_off(model):
    fleet = AutopilotFleet(LONE, model)
    parameters = fleet.drones[0].parameters
    parameters |= {"COM_OBL_RC_ACT": 0} if "GF_ACTION" in parameters else {"FS_OPTIONS": 0}
    assert "may fly through the fleet" in fly_mission(fleet)
    assert not fleet.drones[0].lift_offs


PX4 = {"COM_OBL_RC_ACT": 5, "COM_RCL_EXCEPT": 4, "COM_OF_LOSS_T": 1.0}


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (PX4, ""),
        (PX4 | {"COM_OBL_RC_ACT": 0}, "set COM_OBL_RC_ACT to 5"),
        (PX4 | {"COM_RCL_EXCEPT": 1}, "set COM_RCL_EXCEPT to 5"),
        (PX4 | {"COM_LOW_BAT_ACT": 3}, "set COM_LOW_BAT_ACT to 2"),
        ({"FS_THR_ENABLE": 3, "GUID_TIMEOUT": 3.0}, "set GUID_TIMEOUT to 1"),
        ({"FS_THR_ENABLE": 1, "GUID_TIMEOUT": 1.0}, "set FS_THR_ENABLE to 3"),
        ({}, "MAVROS has not given the autopilot's failsafe parameters"),
    ],
)
def test_the_parameter_to_set_is_named(values, advice):
    assert what_to_set(values, 1.0).partition(",")[0] == advice
