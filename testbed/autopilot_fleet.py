"""The pilots and the dispatcher, flying models of PX4 and ArduCopter."""

from functools import partial

import numpy as np

from multi_robot_planner import Bounds, Box, Robot, Scenario
from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.autopilot import AUTOPILOT, Autopilot
from multi_robot_planner.model.presets import PRESETS
from testbed.autopilot_models import ArduCopter, Px4, Target
from testbed.rehearsal import PERIOD, Rehearsal

MODELS = {"PX4": Px4, "ArduCopter": ArduCopter}
RESPONSE_TIME, DRIVER_TIMEOUT = 0.3, 1.0  # as in config/robots/mavros.yaml
ORDERLY = {"", "halted", "the planner recalled it"}  # reasons to stop
HEARTBEAT = round(1.0 / PERIOD)  # periods


class AutopilotFleet(Rehearsal):
    """An autopilot reports its state once a second, and gets its setpoints a period late."""

    def __init__(self, scenario, model, **options):
        self.drones = [model(robot.start) for robot in scenario.robots]
        self.links = [Autopilot(PERIOD, DRIVER_TIMEOUT) for _ in self.drones]
        self._in_transit, self._periods, self.stray = [], 0, 0.0
        self.complaints = set()
        super().__init__(
            scenario,
            tuning=Tuning(PERIOD, RESPONSE_TIME),
            **{"airframe": AUTOPILOT, "driver_timeout": DRIVER_TIMEOUT} | options,
        )

    def engage(self):
        self.run(1.0)
        for drone in self.drones:
            drone.arm()
            drone.hand_over()
        self.run(1.2)

    def step(self):
        for i, (drone, link) in enumerate(zip(self.drones, self.links, strict=True)):
            if (self._periods + 7 * i) % HEARTBEAT == 0:
                link.hear_state(True, drone.armed, drone.mode, drone.system_status)
                link.hear_landed_state(drone.landed_state)
                link.hear_parameters(drone.parameters)
            self.pilots[i].flight.report = link.report
        self._periods += 1
        super().step()
        self.complaints |= {each.stop_reason for each in self.statuses} - ORDERLY

    def move(self, commands):
        for deliver in self._in_transit:
            deliver()
        sent = map(self._send, self.drones, self.links, self.pilots, commands)
        self._in_transit = [each for each in sent if each]
        for drone, pilot in zip(self.drones, self.pilots, strict=True):
            drone.advance(PERIOD)
            progress = pilot.controller.progress
            self.stray = max(self.stray, progress.error * (not progress.finished))
        world = self.world
        world.position, world.velocity, world.yaw = (
            np.array([getattr(drone, key) for drone in self.drones])
            for key in ("position", "velocity", "yaw")
        )

    @staticmethod
    def _send(drone, link, pilot, command):
        told, point = link.instruction(pilot.flight, command, pilot.height), pilot.flight.setpoint
        if point is not None:
            target = Target(
                point.velocity, point.yaw_rate, point.position, point.acceleration, point.yaw
            )
            return partial(drone.receive, target)
        if told.takeoff_altitude is not None:
            return partial(drone.takeoff, told.takeoff_altitude)
        return told.velocity is not None and partial(drone.receive, Target(*told[:2]))


def doors(body, offset, spare=0.06):
    """A drone takes off, and passes two doors that are only just wide enough, and far apart."""
    half = body["radius"] + body["margin"] + spare / 2
    walls = [
        Box((x, middle + side * (2 + half)), (0.2, 4.0))
        for x, middle in ((-0.8, offset), (0.8, -offset))
        for side in (1, -1)
    ]
    robot = Robot(name="r", start=(-2.5, -1, 0), goal=(2.5, 1, 1.2), **body)
    return Scenario(robots=[robot], obstacles=walls, bounds=Bounds((-3, -2.5, 0), (3, 2.5, 2)))


def fly_mission(fleet, seconds=90):
    """Returns the error of the first request that is refused."""
    fleet.engage()
    for command in (fleet.operator.takeoff, fleet.operator.start):
        if error := fleet.outcome(command()).error:
            return error
        fleet.run(
            seconds, lambda: all(s.finished for s in fleet.statuses) and fleet.misses().max() < 0.1
        )
    return ""


def through_doors(model, offset, preset="crazyflie"):
    fleet = AutopilotFleet(doors(PRESETS[preset], offset), model)
    assert not (error := fly_mission(fleet)), error
    assert fleet.misses().max() < 0.1
    return fleet


def round_trip(model, body):
    """Three drones take off, swap across a circle and land."""
    body = PRESETS["crazyflie"] | body
    angles = np.arange(3) * 2.1
    pads = max(6 * body["radius"], 1.5) * np.column_stack([np.cos(angles), np.sin(angles)])
    robots = [
        Robot(name=f"r{k}", start=(x, y, 0), goal=(-x, -y, 1.5), **body)
        for k, (x, y) in enumerate(pads)
    ]
    fleet = AutopilotFleet(Scenario(robots=robots), model)
    fleet.engage()
    for command in (fleet.operator.takeoff, fleet.operator.start, fleet.operator.land):
        assert not fleet.outcome(command()).error
        assert fleet.run(
            60, lambda: all(s.finished for s in fleet.statuses) and fleet.misses().max() < 0.1
        )
    return fleet


def hand_over(model):
    """How far a drone moves once a pilot has flown it up by radio, and gives up control."""
    robot = Robot(name="r", start=(0, 0, 0), goal=(0, 0, 0), **PRESETS["crazyflie"])
    fleet = AutopilotFleet(Scenario(robots=[robot]), model)
    (drone,) = fleet.drones
    drone.arm()
    for stick in ((0, 0, 1), (0.5, -0.3, 0), (0, 0, 0)):
        drone.stick = np.array(stick, float)
        fleet.run(4)
    places = [drone.position]
    drone.hand_over()
    fleet.run(10, lambda: places.append(drone.position))
    assert places[0][2] > 1 and fleet.statuses[0].flight_state == "flying"
    return np.linalg.norm(places - places[0], axis=1).max()
