"""The pilots, the dispatcher and the simulator in one loop, with a radio that can fail."""

from concurrent.futures import Executor, Future

import numpy as np

from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.control.estimator import Measurement
from multi_robot_planner.fleet.onboard.pilot import Pilot, PilotSettings
from multi_robot_planner.fleet.station.dispatcher import Dispatcher
from multi_robot_planner.fleet.station.fleet_state import StationSettings
from multi_robot_planner.fleet.station.operator import Operator
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.clearance import clearances
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.sim.floor import FloorMonitor
from multi_robot_planner.sim.kinematic import KinematicWorld
from multi_robot_planner.sim.sensor import Sensor

PERIOD = 0.05


class AtOnce(Executor):
    def submit(self, work):
        future = Future()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future


class Rehearsal:
    def __init__(self, scenario, seed=0, tuning=None, station=None, **pilot_settings):
        self.problem = problem = Problem(scenario)
        self.world = KinematicWorld(problem, seed)
        self.pilots = [
            Pilot(problem, i, tuning or Tuning(), PilotSettings(**pilot_settings))
            for i in range(len(problem))
        ]
        self._station = StationSettings("cpu", **station or {})
        self._latched = {}  # messages that wait for their robots to hear again
        self.restart_planner()
        self.now, self.least_gap, self.hardest_push, self.statuses = 100.0, np.inf, 0.0, []
        self.no_plans, self.deaf, self.mute, self.blind = set(), set(), set(), set()
        self.strength = np.ones(len(problem))  # the share of its command that each robot achieves
        self.bias = np.zeros((len(problem), 3))  # of each robot's measured position
        self.planning_time, self._jobs = 0.0, []  # simulated s until the planner's work is done
        # The world's own time never jumps. Its obstacles set off when the planner says.
        self.elapsed, self.world.obstacle_epoch, self.told = 0.0, np.inf, np.inf
        self.floor = FloorMonitor(problem)
        self.sensor = Sensor(problem, seed) if scenario.sensing_range else None
        self.run(0.2)

    def restart_planner(self):
        self.dispatcher = Dispatcher(self.problem, self, self, self._station)
        self.operator, self.has_planner = Operator(self.dispatcher), True

    def submit(self, work):
        self._jobs.append((self.elapsed + self.planning_time, AtOnce().submit(work), Future()))
        return self._jobs[-1][2]

    def _deliver(self):
        while self._jobs and self._jobs[0][0] <= self.elapsed:
            _, done, promised = self._jobs.pop(0)
            if done.exception() is None:
                promised.set_result(done.result())
            else:
                promised.set_exception(done.exception())

    def send(self, flight, orders):
        for i in orders.keys() - self.no_plans:
            self._latched[i, "offer"] = orders[i]

    def send_tube(self, order):
        self.send(None, dict.fromkeys(range(len(self.pilots)), order))

    def send_rules(self, i, rules):
        if i not in self.no_plans:
            self._latched[i, "take_rules"] = rules

    def send_beacon(self, i, beacon):
        if i not in self.deaf:
            self.pilots[i].hear_beacon(beacon)

    def announce(self, epoch):
        if epoch != self.told and not np.isnan(epoch):
            self.told, self.world.obstacle_epoch = epoch, epoch - self.now + self.elapsed
        for pilot in self.pilots:
            pilot.hear_epoch(epoch)

    def step(self):
        for i, method in [key for key in self._latched if key[0] not in self.deaf]:
            getattr(self.pilots[i], method)(self._latched.pop((i, method)))
        world, commands, heard, self.statuses = self.world, [], self.statuses, []
        for i, pilot in enumerate(self.pilots):
            wanted = pilot.listens_to()
            for status in heard if i not in self.deaf else ():
                if wanted is None or status.robot in wanted:
                    pilot.hear(status)
            command, status = pilot.step(self.now, None if i in self.blind else self.measure(i))
            commands.append(command)
            if i not in self.mute:
                self.statuses.append(status)
                if pilot.speaks:
                    self.dispatcher.hear(status)
                if pilot.epoch.value is not None:
                    self.dispatcher.obstacle_clock.hear(i, pilot.epoch.value)
        self._deliver()
        if self.has_planner:
            self.dispatcher.tick(self.now)
        if self.sensor and round(self.elapsed / PERIOD) % round(self.sensor.period / PERIOD) == 0:
            self.dispatcher.exploration.sense(self.sensor.scan(world.position), self.now)
        before = world.velocity
        self.move(commands)
        self.now += PERIOD
        self.elapsed += PERIOD
        self.floor.observe(self.elapsed, world.position)
        on_paths = np.array([self.elapsed - world.obstacle_epoch])
        self.hardest_push = max(
            self.hardest_push, np.linalg.norm(world.velocity - before, axis=1).max() / PERIOD
        )
        self.least_gap = min(
            self.least_gap,
            *(gap[0] for gap in clearances(self.problem, world.position[None], on_paths)),
        )

    def measure(self, i):
        world = self.world
        position = world.position[i] + self.bias[i]
        return Measurement(self.now, position, world.velocity[i], world.yaw[i])

    def move(self, commands):
        rows = np.array([np.append(each.velocity, each.yaw_rate) for each in commands])
        self.world.advance(rows * self.strength[:, None], PERIOD)

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD)):
            if until():
                return True
            self.step()
        return False

    def ask(self, goals=None, **options):
        goals = {i: np.array(goal, float) for i, goal in (goals or {}).items()}
        return self.outcome(self.dispatcher.submit(Request(goals, **options)))

    def outcome(self, request):
        assert self.run(120, lambda: request.done)
        return request

    def misses(self):
        return np.linalg.norm(self.world.position - self.dispatcher.tasks.goals, axis=1)
