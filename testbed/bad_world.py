"""A world for pilots and a dispatcher in which radio, clocks, sensors, wind and robots can be bad.

Each controller has its own clock and phase. Statuses and beacons are best effort and never
reordered; plans and conditions are reliable (repaired as by Fast DDS). A robot gets the statuses of
those it listens to. A driver holds its last command for 0.5 s.
"""

import heapq
import itertools
import math
from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from multi_robot_planner.control.controller import Tuning
from multi_robot_planner.fleet.onboard.frames import Locator
from multi_robot_planner.fleet.onboard.pilot import Pilot
from multi_robot_planner.fleet.station.dispatcher import Dispatcher
from multi_robot_planner.fleet.station.fleet_state import StationSettings
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.model.settings import REPAIR_PERIOD
from multi_robot_planner.planners.core import budget

DT, PHASES, EPOCH = 0.01, 5, 100.0  # controllers and planner run on every fifth tick
DRIVER_TIMEOUT = 0.5
_AT_ONCE = 500  # ticks, which bounds the memory


@dataclass(frozen=True)
class Weather:
    loss: float = 0.0  # of each message on each link
    burst: float = 0.0  # s for which one robot's radio is out; one burst in the fleet...
    burst_every: float = 5.0  # ...after this many seconds of calm, on average
    latency: float = 0.005  # s, times 0.5 to 1.5
    partition: str = ""  # link, deaf, mute, uplink: one way and for good, from the worst moment
    clock: float = 0.0  # s between the earliest clock and the latest
    noise: float = 0.001  # m, on the position
    speed_noise: float = 0.005  # m/s, on the velocity
    pose_only: bool = False  # the controller finds the velocity from poses
    odom_delay: float = 0.01  # s
    honest_stamp: bool = True  # or stamped on arrival
    lag: float = 0.15  # s, the true response time
    configured: float = 0.15  # s, the response_time parameter
    wind: float = 0.0  # m/s of drift that the autopilot does not reject
    fault: str = ""  # kill, freeze, term, blind, radio, planner
    when: str = "pass"  # before the closest fast pass, or at a "switch" of plans
    goals_every: float = 0.0  # s between new goals, for 12 s
    late: float = 0.0  # s until the last robot is switched on


class Sim:
    """The world, and the dispatcher's radio and worker."""

    def __init__(self, scenario, weather, seed, size_of=lambda message: 0):
        self.problem = p = Problem(scenario)
        self.w, self.n = w, n = weather, len(p)
        self.net, self.air, self.luck = (np.random.default_rng([seed, k]) for k in (1, 2, 3))
        self.pilots = [Pilot(p, i, Tuning(DT * PHASES, w.configured)) for i in range(n)]
        self.locators = [
            Locator(np.zeros(4), p.max_speed[i], 0.0 if p.planar[i] else None, 0.3)
            for i in range(n)
        ]
        self.dispatcher = Dispatcher(p, self, self, StationSettings("cpu"))  # node number n
        self.phase = self.luck.integers(PHASES, size=n)
        self.offset = self.luck.permutation(np.linspace(-0.5, 0.5, n)) * w.clock
        self.lag = w.lag * self.luck.uniform(0.9, 1.1, (n, 1))
        towards = self.luck.uniform(0, math.tau)
        self.wind = w.wind * np.array([math.cos(towards), math.sin(towards), 0.0])
        self.x, self.v, self.gust = p.start.copy(), np.zeros((n, 3)), np.zeros((n, 3))
        self.yaw, self.turn = np.nan_to_num(p.start_yaw), np.zeros(n)
        self.command, self.commanded = np.zeros((n, 4)), np.zeros(n)
        self.past = deque([(self.x, self.v, self.yaw)], round(w.odom_delay / DT) + 1)
        self.tick, self.t, self.serial = 0, EPOCH, itertools.count()
        self.inbox, self.events = [[] for _ in range(n + 1)], []
        self.cut, self.out_until = np.zeros((n + 1, n + 1), bool), np.zeros(n + 1)
        self.newest = np.zeros((n + 1, n + 1))
        self.dead, self.blind, self.status = set(), set(), [None] * n
        self.track, self.stops, self.sent, self.latest = [], Counter(), [], {}
        self.listens = np.arange(n + 1) == np.full((n + 1, 1), n)  # by speaker, then listener
        self.size_of, self.received = size_of, np.zeros(n + 1)
        if w.burst:
            self.at(EPOCH + 2 + self.luck.uniform(0, w.burst_every), self.burst)

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.serial), action))

    def announce(self, epoch):
        """No obstacle moves here."""

    def burst(self):
        self.out_until[self.luck.integers(self.n)] = end = self.t + self.w.burst
        self.at(end + self.luck.exponential(self.w.burst_every), self.burst)

    def submit(self, work):
        """Planning takes simulated time: 1 ms for each look at its budget, so runs repeat."""
        future, looks, real = Future(), itertools.count(), budget.working_time
        budget.working_time = lambda: next(looks) * 1e-3
        try:
            value, settle = work(), future.set_result
        except Exception as error:
            value, settle = error, future.set_exception
        budget.working_time = real
        self.at(self.t + next(looks) * 1e-3, lambda: settle(value))
        return future

    def reliably(self, i, action, trips=1):
        """A repair takes three trips: a heartbeat, the request for what is missing, and that."""
        if self.n in self.dead or i in self.dead:
            return
        is_cut = self.cut[self.n, i] or (trips > 1 and self.cut[i, self.n])
        if is_cut or self.t < self.out_until[i] or self.net.random() >= (1 - self.w.loss) ** trips:
            self.at(self.t + REPAIR_PERIOD, lambda: self.reliably(i, action, 3))
        else:
            self.at(self.t + trips * self.w.latency * self.net.uniform(0.5, 1.5), action)

    def latched(self, i, topic, message, take):
        """As a topic of depth 1: a message that a newer one has replaced is not sent again."""
        self.latest[i, topic] = message
        self.reliably(
            i, lambda: self.latest[i, topic] is message and self.receive(i, message, take)
        )

    def receive(self, i, message, take):
        self.received[i] += self.size_of(message)
        take(message)

    def send(self, flight, orders):
        self.sent.append(flight)
        self.send_routes(orders)

    def send_routes(self, orders):
        for i, order in orders.items():
            self.latched(i, "trajectory", order, self.pilots[i].offer)

    def send_rules(self, i, rules):
        self.latched(i, "right_of_way", rules, self.pilots[i].take_rules)

    def send_beacon(self, i, beacon):
        chance, delay = self.net.random(2).tolist()
        is_out = self.cut[self.n, i] or self.t < self.out_until[i] or i in self.dead
        if chance >= self.w.loss and not is_out:
            arrival = self.t + self.w.latency * (0.5 + delay)
            heapq.heappush(self.inbox[i], (arrival, next(self.serial), self.n, beacon))

    def broadcast(self, i, status):
        if self.t < self.out_until[i]:
            return
        chance, delay = self.net.random((2, self.n + 1))
        heard = (
            (chance >= self.w.loss) & ~self.cut[i] & (self.out_until <= self.t) & self.listens[i]
        )
        arrival = (self.t + self.w.latency * (0.5 + delay)).tolist()
        for j in np.flatnonzero(heard).tolist():
            if j != i and j not in self.dead:
                heapq.heappush(self.inbox[j], (arrival[j], next(self.serial), i, status))

    def deliver(self, j, node):
        inbox, newest = self.inbox[j], self.newest[j]
        while inbox and inbox[0][0] <= self.t:
            _, _, sender, message = heapq.heappop(inbox)
            if message.time > newest[sender]:
                newest[sender] = message.time
                self.receive(j, message, node.hear_beacon if sender == self.n else node.hear)

    def control(self, i):
        w, now, pilot = self.w, self.t + self.offset[i], self.pilots[i]
        self.deliver(i, pilot)
        if i not in self.blind:
            (x, v, yaw), noise = self.past[0], self.air.standard_normal((2, 3))
            pose = [*(x[i] + w.noise * noise[0]), 0, 0, math.sin(yaw[i] / 2), math.cos(yaw[i] / 2)]
            twist = None if w.pose_only else v[i] + w.speed_noise * noise[1]
            stamp = now - w.odom_delay * w.honest_stamp
            self.locators[i].measure((stamp, now), np.array(pose), twist, False)
        command, status = pilot.step(now, self.locators[i].latest(now))
        wanted = pilot.listens_to()
        self.listens[:, i] = wanted is None
        self.listens[list(wanted or ()), i] = True
        self.command[i], self.commanded[i] = (*command.velocity, command.yaw_rate), self.t
        if self.status[i] and self.status[i].plan_id and not status.plan_id:
            self.stops[" ".join(s for s in status.stop_reason.split() if not s[-1].isdigit())] += 1
        self.status[i], self.listens[i, self.n] = status, pilot.speaks
        self.broadcast(i, status)

    def move(self):
        p = self.problem
        command = self.command * (self.t - self.commanded <= DRIVER_TIMEOUT)[:, None]
        if p.unicycle.any():
            ahead = np.column_stack([np.cos(self.yaw), np.sin(self.yaw), np.zeros(self.n)])
            self.v = ahead * (ahead * self.v).sum(1, keepdims=True)
            target = ahead * (ahead * command[:, :3]).sum(1, keepdims=True)
        else:
            if self.tick % PHASES == 0:  # gusts of 1 cm/s that last a second, as the product's
                self.gust = 0.95 * self.gust + 0.0031 * self.air.standard_normal((self.n, 3))
            target = command[:, :3] + (self.gust + self.wind) * (self.x[:, 2:] > 0)
        change = (target - self.v) * (DT / self.lag)
        size = np.sqrt((change * change).sum(1, keepdims=True)) + 1e-12
        self.v = self.v + change * np.minimum(p.max_accel[:, None] * DT / size, 1.0)
        self.turn = self.turn + (command[:, 3] - self.turn) * (DT / self.lag[:, 0])
        self.x, self.yaw = self.x + self.v * DT, self.yaw + self.turn * DT
        if (under := self.x[:, 2] < 0).any():
            self.x[under, 2] = self.v[under, 2] = 0.0
        self.past.append((self.x, self.v, self.yaw))

    def step(self):
        """One control period."""
        for phase in range(PHASES):
            while self.events and self.events[0][0] <= self.t:
                heapq.heappop(self.events)[2]()
            for i in np.flatnonzero(self.phase == phase).tolist():
                if i not in self.dead:
                    self.control(i)
            self.move()
            self.track.append(self.x)
            self.tick += 1
            self.t = EPOCH + self.tick * DT
        if self.n not in self.dead:
            self.deliver(self.n, self.dispatcher)
            self.dispatcher.tick(self.t)

    def run(self, seconds, until=lambda: False):
        end = self.t + seconds
        while self.t < end and not until():
            self.step()
        return until()

    def strike(self, i, other):
        """The fault or partition, on robot i."""
        kind, n = self.w.fault or self.w.partition, self.n
        if kind == "term":
            self.broadcast(i, self.pilots[i].leaving(self.t + self.offset[i]))
        if kind in ("term", "freeze"):  # with kill, the driver holds the last command
            self.command[i] = 0.0
        if kind in ("kill", "freeze", "term", "planner"):
            self.dead.add(n if kind == "planner" else i)
        if kind == "blind":
            self.blind.add(i)
        self.cut[i, :] |= kind in ("radio", "mute")
        self.cut[:, i] |= kind in ("radio", "deaf")
        self.cut[other, i] |= kind == "link"
        self.cut[i, n] |= kind == "uplink"

    def least_gap(self):
        """The least gap between two bodies, with its time and the pair."""
        found = []
        for first in range(0, len(self.track), _AT_ONCE):
            gaps, i, j = pair_gaps(self.problem, np.array(self.track[first : first + _AT_ONCE]))
            k, pair = np.unravel_index(gaps.argmin(), gaps.shape)
            found.append((gaps[k, pair], (first + k) * DT, int(i[pair]), int(j[pair])))
        return min(found)


def pair_gaps(problem, track):
    i, j = np.triu_indices(len(problem), 1)
    apart = (track[:, i] - track[:, j]) / [1, 1, problem.downwash.max()]
    return np.linalg.norm(apart, axis=2) - problem.radius[i] - problem.radius[j], i, j
