"""Ground robots on wheel odometry, which localisation keeps correcting, and never quite rightly."""

import math
from pathlib import Path

import numpy as np

from multi_robot_planner import load_scenario
from multi_robot_planner.fleet.onboard.frames import Locator, about_z
from multi_robot_planner.fleet.protocol import Fault
from multi_robot_planner.sim.closed_loop import PERIOD
from testbed.rehearsal import Rehearsal

TUTORIAL = Path(__file__).parents[1] / "examples" / "ground_fleet"
MARGIN = 0.05  # m, the least that config/robots/turtlebot3_localised.yaml allows
JUMP, YAW_ERROR = 0.05, 0.02  # m and rad
CORRECTS_EVERY = 0.2, 1.0  # s
WHEEL_ERROR = 0.02  # of each distance and each turn


def tutorial_fleet(margin=MARGIN):
    options = {"preset": "turtlebot3", "margin": margin, "map": [TUTORIAL / "map.yaml"]}
    return load_scenario(TUTORIAL / "fleet.csv", **options)


class LocalisedFleet(Rehearsal):
    """Each correction moves a robot by up to `jump`, to within that of the truth plus `bias`."""

    def __init__(self, scenario, seed=0, jump=JUMP):
        count, self._jump, self._random = len(scenario.robots), jump, np.random.default_rng(seed)
        self._scales = 1 + WHEEL_ERROR * self._random.uniform(-1, 1, (count, 2))
        self._odometry, self._errors = np.zeros((count, 4)), np.zeros((count, 3))
        self.corrects_at, self._locators, self.reports = np.zeros(count), {}, set()
        super().__init__(scenario, seed, least_margin=min(MARGIN, scenario.robots[0].margin))

    def _in_disc(self):
        angle, size = self._random.uniform(0, math.tau), self._jump * self._random.random() ** 0.5
        return size * np.array([math.cos(angle), math.sin(angle), 0.0])

    def _correction(self, i):
        while np.linalg.norm(error := self._errors[i] + self._in_disc()) > self._jump:
            pass
        self._errors[i], odometry = error, self._odometry[i]
        self.corrects_at[i] = self.elapsed + self._random.uniform(*CORRECTS_EVERY)
        yaw = self.world.yaw[i] + YAW_ERROR * self._random.uniform(-1, 1) - odometry[3]
        believed = self.world.position[i] + error + self.bias[i]
        return np.append(believed - about_z(yaw) @ odometry[:3], yaw)

    def measure(self, i):
        if i not in self._locators:
            self._locators[i] = Locator.of(self.problem, i, np.zeros(4), 0.3)
        locator, (*place, yaw) = self._locators[i], self._odometry[i]
        if self.elapsed >= self.corrects_at[i]:
            locator.relocate(self._correction(i))
        twist = self._scales[i, 0] * about_z(self.world.yaw[i]).T @ self.world.velocity[i]
        pose = np.array([*place, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)])
        locator.measure((self.now, self.now), pose, twist, True)
        return locator.latest(self.now)

    def move(self, commands):
        world = self.world
        places, yaws = world.position.copy(), world.yaw.copy()
        super().move(commands)
        for i, (odometry, scales) in enumerate(zip(self._odometry, self._scales, strict=True)):
            step = about_z(odometry[3] - yaws[i]) @ (world.position[i] - places[i])
            odometry[:3] += scales[0] * step
            odometry[3] += scales[1] * math.remainder(world.yaw[i] - yaws[i], math.tau)
        self.reports |= {(s.robot, s.fault) for s in self.statuses if s.fault}

    def has_arrived(self):
        misses = np.linalg.norm(self.world.position - self.problem.goal, axis=1)
        return all(each.finished for each in self.statuses) and misses.max() < 0.1


def cross_the_map(seed, margin=MARGIN):
    fleet = LocalisedFleet(tutorial_fleet(margin), seed)
    fleet.run(3.0)
    request = fleet.operator.start()
    request.seed = seed
    arrived = not fleet.outcome(request).error and fleet.run(400, fleet.has_arrived)
    stops = len(fleet.reports)
    return {"arrived": arrived, "gap": fleet.least_gap, "time": fleet.elapsed, "stops": stops}


def displace(seed, is_push):
    """A robot at speed is pushed aside, or its localisation jumps, by 1.1 to 4 margins."""
    fleet, random = LocalisedFleet(tutorial_fleet(), seed, jump=0.0), np.random.default_rng(seed)
    fleet.outcome(fleet.operator.start())
    fleet.run(random.uniform(3, 25))
    world, problem = fleet.world, fleet.problem
    i = int(np.linalg.norm(world.velocity, axis=1).argmax())
    angle, size = random.uniform(0, math.tau), MARGIN * random.uniform(1.1, 4)
    (world.position if is_push else fleet.bias)[i, :2] += size * about_z(angle)[:2, 0]
    fleet.corrects_at[i], place, speed = (
        0.0,
        world.position[i].copy(),
        math.hypot(*world.velocity[i]),
    )
    rests = fleet.run(2, lambda: math.hypot(*world.velocity[i]) < 0.01)
    lag = fleet.pilots[i].controller.response_time + PERIOD
    return {
        "reported": any(j == i and fault.startswith(Fault.OFF_PATH) for j, fault in fleet.reports),
        "ran_on": math.dist(place, world.position[i]) if rests else math.inf,
        "stopping_distance": speed * lag + speed**2 / (2 * problem.max_accel[i]),
    }
