"""A fleet that gets two new goals a second: how soon robots set off, and what they receive."""

import math
from concurrent.futures import Future
from functools import partial

import numpy as np

from multi_robot_planner import Bounds, Scenario
from multi_robot_planner.fleet.protocol import Beacon, Order, RightOfWay
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.model.examples import fleet, scattered
from testbed.bad_world import Sim, Weather
from testbed.families import DRONE

from .measure import timed
from .tables import TARGET, checklist

FLOOR_EACH, APART = 36 / 16, 0.9  # m^2 and m, as for the 16 drones in bad weather
SECONDS, GOALS_EVERY = 40.0, 0.5
MOVING = 0.05  # m/s
LONGEST_WAIT = 0.5  # s, for the median


class TimedSim(Sim):
    def submit(self, work):
        """Planning takes as much simulated time as it takes real time."""
        future = Future()

        def attempt():
            try:
                return partial(future.set_result, work())
            except Exception as error:
                return partial(future.set_exception, error)

        took, settle = timed(attempt)
        self.at(self.t + took, settle)
        return future


def serialised_size(names):
    """Of each message as ROS 2 sends it, without the transport's headers."""
    from rclpy.serialization import serialize_message

    from multi_robot_planner.ros import convert, fleet_messages

    fixed = {}

    def size_of(message):
        if isinstance(message, Order):
            return len(serialize_message(convert.order_message(message, names[0], names, "map")))
        if isinstance(message, RightOfWay):
            return len(serialize_message(fleet_messages.rules_message(message, names)))
        if (kind := type(message)) not in fixed:
            made = (
                fleet_messages.beacon_message(message)
                if kind is Beacon
                else fleet_messages.status_message(message, names)
            )
            fixed[kind] = len(serialize_message(made))
        return fixed[kind]

    return size_of


def busy_room(count, seed):
    """All cross the room, and then new goals come anywhere in it.

    Returns the waits, each robot's bytes a second in either part, and the least gap.
    """
    random, half = np.random.default_rng([seed, count]), math.sqrt(count * FLOOR_EACH) / 2
    low, high = (-half, -half, 0.7), (half, half, 2.0)
    places = scattered(count + count // 3, low, high, APART, random)
    robots = fleet(scattered(count, low, high, APART, random), places[:count], **DRONE)
    scenario = Scenario(
        robots=robots, bounds=Bounds((-half - 1, -half - 1, 0.3), (half + 1, half + 1, 2.6))
    )
    sim = TimedSim(scenario, Weather(), seed, serialised_size(scenario.names))
    sim.run(1.0)
    mission = sim.dispatcher.submit(Request())
    assert sim.run(60, lambda: mission.done) and not mission.error, mission.error
    began, before = sim.t, sim.received.copy()
    assert sim.run(60, lambda: all(status.finished for status in sim.status))
    crossing = (sim.received - before)[:count] / (sim.t - began)
    at, before, asked, waits = list(range(count)), sim.received.copy(), [], []

    def note_who_moves():
        for entry in list(asked):
            time, i, request, route_id = entry
            if sim.status[i].plan_id > route_id and np.linalg.norm(sim.v[i]) > MOVING:
                waits.append(sim.t - time)
                asked.remove(entry)
            elif request.error:
                waits.append(math.inf)
                asked.remove(entry)
        return False

    for _ in range(round(SECONDS / GOALS_EVERY)):
        i = int(random.integers(count))
        at[i] = int(random.choice([k for k in range(len(places)) if k not in at]))
        request = sim.dispatcher.submit(Request({i: places[at[i]].copy()}))
        asked.append((sim.t, i, request, sim.status[i].route_id))
        sim.run(GOALS_EVERY - 1e-6, note_who_moves)
    goals = (sim.received - before)[:count] / SECONDS
    sim.run(30, lambda: note_who_moves() or not asked)
    return np.array(waits + [math.inf] * len(asked)), crossing, goals, sim.least_gap()[0]


def goals():
    small, large = ([busy_room(count, seed) for seed in range(3)] for count in (16, 64))
    waits = np.concatenate([each[0] for each in large])
    gap, table = min(each[3] for each in small + large), checklist("New goals")
    table.add(
        "64 drones: from request to motion, median and 90%",
        *("{median:.2f} s, {most:.2f} s", TARGET),
        median=np.median(waits),
        most=np.percentile(waits, 90),
        limit=LONGEST_WAIT,
        met=np.median(waits) < LONGEST_WAIT,
    )
    table.add("Least gap", "{gap:.3f} m", "no contact: {met:verdict}", gap=gap, met=gap > 0)
    for part, when in ((1, "while all cross the room"), (2, "with two new goals a second")):
        few, many = (np.mean([each[part] for each in runs]) / 1000 for runs in (small, large))
        table.add(
            f"kB/s that a drone receives {when}: of 16, of 64",
            *("{few:.0f}, {many:.0f}", "twice: {met:verdict}"),
            few=few,
            many=many,
            met=many <= 2 * few,
        )
    return [table]
