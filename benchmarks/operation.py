"""Live operation: the control step, many controller processes, and half an hour of new goals."""

import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from multi_robot_planner import Bounds, Scenario
from multi_robot_planner.fleet.station.request import Request
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.examples import example, fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.warm_up import compile_planners
from testbed import families
from testbed.rehearsal import PERIOD, Rehearsal

from .measure import timed
from .tables import TARGET, checklist

MINUTES, LONG_ENOUGH = 30, 25.0  # s for which a goal must stand to be owed
LONGEST_STEP, LEAST_RATE, MOST_GROWTH = 5e-4, 19.8, 10  # s, Hz and MB


def control_step():
    """A pilot's whole step in the thick of a crossing, with all 20 others heard."""
    crossing = Rehearsal(example("circle", 21))
    crossing.ask()
    crossing.run(crossing.dispatcher.flight.duration / 2)
    pilot, seconds = crossing.pilots[0], []
    own_step = pilot.step

    def timed_step(now, measured):
        for status in crossing.statuses:
            pilot.hear(status)
        took, result = timed(lambda: own_step(now, measured))
        seconds.append(took)
        return result

    pilot.step = timed_step
    crossing.run(2.0)
    return np.median(seconds)


def controller_rates():
    """Commands per real second of the slowest of 16 flying controllers; None without ROS."""
    try:
        from geometry_msgs.msg import Twist

        from multi_robot_planner.ros.base import Inbox, lossy
        from multi_robot_planner.ros.client import Client
        from multi_robot_planner.ros.layout import simulated_fleet
        from multi_robot_planner.ros.processes import Processes, keep_ros_local
    except ImportError:
        return None
    keep_ros_local()
    scenario = Scenario(robots=fleet(*families.ring(16, 14.0, 1.5), **families.DRONE))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        path.write_text(scenario_yaml(scenario))
        with (
            Processes(Path(folder), simulated_fleet(path, scenario, {}, False)) as processes,
            Client(Problem(scenario), processes) as client,
        ):
            inboxes = [
                Inbox(client.node, Twist, f"{name}/cmd_vel", lossy(1000)) for name in scenario.names
            ]
            client.wait_until_ready()
            assert client.plan().success
            for inbox in inboxes:
                list(inbox)
            began = time.perf_counter()
            time.sleep(15)
            rate = min(len(list(inbox)) / (time.perf_counter() - began) for inbox in inboxes)
            client.wait("the robots to arrive", client.has_arrived)
            return rate


def resident_megabytes():
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def soak(minutes=MINUTES, seed=0):
    """Sixteen drones among pillars; about every three seconds, one gets a new goal."""
    random = np.random.default_rng(seed)
    pillars = families.forest(seed).obstacles[:8]
    places = families.clear_of(pillars, 40, (-5.5, -5.5, 0.6), (5.5, 5.5, 2.2), 0.4, random)
    robots = fleet(places[:16], places[16:32], **families.DRONE)
    live = Rehearsal(
        Scenario(robots=robots, obstacles=pillars, bounds=Bounds((-6, -6, 0.3), (6, 6, 2.5))), seed
    )
    compile_planners(live.problem)  # as the planner node does, or a late kernel would be a rise
    live.ask()
    wanted, since, reached = live.problem.goal.copy(), np.full(16, live.now), np.zeros(16, bool)
    requests, owed, memory = [], [], []
    for step in range(round(minutes * 60 / PERIOD)):
        if random.random() < PERIOD / 3:
            free = places[np.linalg.norm(places[:, None] - wanted, axis=2).min(1) > 0.01]
            i = random.integers(16)
            if live.now - since[i] > LONG_ENOUGH:
                owed.append(reached[i])
            wanted[i], since[i], reached[i] = random.choice(free), live.now, False
            requests.append(live.dispatcher.submit(Request({i: wanted[i].copy()})))
        for request in requests[-100:]:
            request.flight = None  # or this list would be what grows
        live.step()
        reached |= np.linalg.norm(live.world.position - wanted, axis=1) < 0.1
        if step % round(60 / PERIOD) == 0:
            memory.append(resident_megabytes())
    return live.least_gap, len(requests), sum(bool(each.error) for each in requests), owed, memory


def operation():
    step, rate = control_step(), controller_rates()
    with get_context("spawn").Pool(1) as pool:  # this process still holds earlier parts' memory
        gap, asked, failed, owed, memory = pool.apply(soak)
    table = checklist("Live operation")
    table.add(
        "A control step with 20 neighbours",
        *("{seconds:time}", TARGET),
        seconds=step,
        limit=LONGEST_STEP,
        met=step < LONGEST_STEP,
    )
    table.add(
        "Slowest of 16 controller processes, beside planner and simulator",
        *("no ROS 2" if rate is None else "{rate:.1f} Hz", "20 Hz: {met:verdict}"),
        rate=rate,
        met=rate and rate > LEAST_RATE,
    )
    table.add(
        f"{MINUTES} minutes, {asked} new goals: least clearance",
        *("{gap:.3f} m", "no contact: {met:verdict}"),
        gap=gap,
        met=gap > 0,
    )
    table.add("Requests refused", "{count}", "", count=failed)
    table.add(
        f"Goals that stood {LONG_ENOUGH:g} s and were reached",
        *("{reached}/{owed}", "all: {met:verdict}"),
        reached=sum(owed),
        owed=len(owed),
        met=all(owed),
    )
    table.add(
        "Memory after 5 minutes, and at the end",
        *("{early:.0f} MB, {late:.0f} MB", "flat: {met:verdict}"),
        early=memory[5],
        late=memory[-1],
        met=memory[-1] - memory[5] < MOST_GROWTH,
    )
    return [table]
