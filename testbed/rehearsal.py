"""A live fleet in one loop, whose radio, sensors and planner can fail."""

from concurrent.futures import Future

import numpy as np

from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.pilot import Pilot, PilotSettings
from multi_robot_planner.fleet.station.fleet_state import StationSettings
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.clearance import clearances
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.sim.closed_loop import PERIOD
from multi_robot_planner.sim.floor import FloorMonitor
from multi_robot_planner.sim.kinematic import KinematicWorld
from multi_robot_planner.sim.live_loop import LiveLoop


class Rehearsal(LiveLoop):
    def __init__(self, scenario, seed=0, tuning=None, station=None, **pilot_settings):
        problem, settings = Problem(scenario), PilotSettings(**pilot_settings)
        pilots = [Pilot(problem, i, tuning or Tuning(), settings) for i in range(len(problem))]
        self.least_gap, self.hardest_push, self.floor = np.inf, 0.0, FloorMonitor(problem)
        self.no_plans, self.deaf, self.mute, self.blind = set(), set(), set(), set()
        self.strength = np.ones(len(problem))  # the share of its command that each robot achieves
        self.bias = np.zeros((len(problem), 3))  # of each robot's measured position
        self.planning_time, self._jobs = 0.0, []  # simulated s until the planner's work is done
        station = StationSettings("cpu", **station or {})
        super().__init__(problem, KinematicWorld(problem, seed), pilots, station, seed)
        self.run(0.2)

    def restart_planner(self):
        super().restart_planner()
        self.has_planner = True

    def submit(self, work):
        self._jobs.append((self.elapsed + self.planning_time, super().submit(work), Future()))
        return self._jobs[-1][2]

    def tick(self):
        while self._jobs and self._jobs[0][0] <= self.elapsed:
            _, done, promised = self._jobs.pop(0)
            if done.exception() is None:
                promised.set_result(done.result())
            else:
                promised.set_exception(done.exception())
        if self.has_planner:
            super().tick()

    def send_routes(self, orders):
        super().send_routes({i: orders[i] for i in orders.keys() - self.no_plans})

    def send_rules(self, i, rules):
        if i not in self.no_plans:
            super().send_rules(i, rules)

    def hears(self, i):
        return i not in self.deaf

    def report(self, pilot, status):
        if status.robot not in self.mute:
            super().report(pilot, status)

    def step(self):
        world, before = self.world, self.world.velocity
        super().step()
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
        true = super().measure(i)
        return None if i in self.blind else true._replace(position=true.position + self.bias[i])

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
