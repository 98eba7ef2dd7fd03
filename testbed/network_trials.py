"""The operator's side of testbed/network.py. Each trial is a method."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from rclpy.action import ActionClient
from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from multi_robot_planner import action
from multi_robot_planner.ros import convert, topics
from multi_robot_planner.ros.caller import Caller
from multi_robot_planner.ros.middleware import PROFILE_VARIABLES
from testbed.network import COLUMNS, ECHO_AGE, HALTED_AT, PLACE, SET_OFF_AT, SPEED, notes, starts

SERVER, SERVER_PORT, REQUESTS, HALTS = ("fastdds", "discovery", "-i", "0"), 11811, 20, 5
# PyPI's build of the server does not say where these are.
LIBRARIES = [
    *Path(sys.prefix).glob("lib/*/site-packages/ros_fastdds.libs"),
    Path(sys.prefix, "lib"),
]
LIBRARIES += filter(None, [os.environ.get("LD_LIBRARY_PATH")])
ANNOUNCED_WITHIN = 9.0  # s
UNSET = (*PROFILE_VARIABLES, "ROS_LOCALHOST_ONLY", "ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS")


class Ground:
    """The nodes have their default settings. Shared memory is off, as between real machines."""

    def __init__(self, hosts, folder, has_server):
        self.hosts, self.folder, self.count = hosts, Path(folder), len(hosts.names)
        self.starts, self.least_gap = starts(self.count), np.inf
        np.full((self.count, COLUMNS), np.inf).tofile(self.folder / "notes")
        self.notes = notes(folder, self.count)
        ends = zip(hosts.names, self.starts.tolist(), strict=True)
        robots = [{"name": name, "start": at, "goal": at} for name, at in ends]
        scenario = {"defaults": {"preset": "crazyflie"}, "robots": robots}
        (self.folder / "fleet.json").write_text(json.dumps(scenario))
        for name in UNSET:
            os.environ.pop(name, None)
        os.environ.update(
            ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET",
            FASTDDS_BUILTIN_TRANSPORTS="UDPv4",
            ROS_LOG_DIR=folder,
            OPENBLAS_NUM_THREADS="1",
        )
        if has_server:
            address = hosts.addresses[-1]
            libraries = "env", "LD_LIBRARY_PATH=" + os.pathsep.join(map(str, LIBRARIES))
            self.start(self.count, *libraries, *SERVER, "-l", address, "-p", SERVER_PORT)
            os.environ["ROS_DISCOVERY_SERVER"] = f"{address}:{SERVER_PORT}"
        self.caller = Caller("operator")
        node = self.caller.node
        self.halts = node.create_publisher(Empty, topics.HALT, 10)
        self.plans = ActionClient(node, action.Plan, topics.PLAN)
        self.services = {n: node.create_client(Trigger, f"fleet/{n}") for n in ("pause", "resume")}
        self.start_up = self._start_fleet()

    def start(self, host, *command):
        with (self.folder / f"{host}.log").open("a") as log:
            words = [*self.hosts.on(host), *map(str, command)]
            subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _start_fleet(self):
        """Returns the bytes that all robots' links have carried once all have found each other."""
        python, arguments = (sys.executable, "-m"), ("--ros-args", "-p")
        arguments += (f"scenario:={self.folder / 'fleet.json'}",)
        self.start(self.count, *python, "multi_robot_planner.ros.planner", *arguments)
        assert self.wait(self.plans.server_is_ready, 300) < np.inf
        for i, name in enumerate(self.hosts.names):
            self.start(i, *python, "testbed.network", "drone", self.folder, self.count, i)
            controller = "multi_robot_planner.ros.controller"
            self.start(i, *python, controller, *arguments, "-r", f"__ns:=/{name}")
        assert self.wait(lambda: (self.notes[:, ECHO_AGE] < 1).all(), 300) < np.inf
        self.wait(lambda: False, ANNOUNCED_WITHIN)
        return self.hosts.carried()[1] * self.count

    def wait(self, done, seconds):
        """How long it took; infinity if it never came about."""
        began = time.time()

        def look():
            apart = (self.notes[:, None, PLACE] - self.notes[:, PLACE]) / [1, 1, 2]
            gaps = np.linalg.norm(apart, axis=2)[np.triu_indices(self.count, 1)] - 0.3
            self.least_gap = min(self.least_gap, np.nan_to_num(gaps, nan=np.inf).min())
            return done()

        with np.errstate(invalid="ignore"):
            return time.time() - began if self.caller.spin_until(look, seconds) else np.inf

    def result(self, future):
        assert self.wait(future.done, 90) < np.inf
        return future.result()

    def send(self, goals):
        goal = action.Plan.Goal(robots=self.hosts.names, goals=list(map(convert.point, goals)))
        return self.result(self.result(self.plans.send_goal_async(goal)).get_result_async()).result

    def call(self, name):
        return self.result(self.services[name].call_async(Trigger.Request()))

    def arrive(self, goals):
        def has_arrived():
            misses = np.linalg.norm(self.notes[:, PLACE] - goals, axis=1)
            return misses.max() < 0.1 and self.notes[:, SPEED].max() < 0.03

        return self.wait(has_arrived, 40)

    def far_side(self):
        is_home = np.linalg.norm(self.notes[:, PLACE] - self.starts) < self.count
        return self.starts * ([-1, -1, 1] if is_home else 1)

    def rates(self, meanwhile):
        before = self.hosts.carried()
        meanwhile()
        seconds, *counts = self.hosts.carried() - before
        return [each / seconds for each in counts]

    def traffic(self):
        idle, goals = self.rates(lambda: self.wait(lambda: False, 16)), self.far_side()
        crossing = self.rates(lambda: (self.send(goals), self.arrive(goals)))
        return {"start_up": self.start_up, "idle": idle, "crossing": crossing}

    def requests(self, count=REQUESTS):
        """At 50% loss: the seconds from each until the last robot moves, up or down."""
        self.hosts.lose(50)
        seconds = []
        for k in range(count):
            goals, began = np.add(self.starts, (0, 0, 0.6 * (k % 2 == 0))), time.time()
            self.notes[:, SET_OFF_AT] = 0.0
            self.send(goals)
            has_arrived = self.arrive(goals) < np.inf
            seconds.append(self.notes[:, SET_OFF_AT].max() - began if has_arrived else np.inf)
        return {"seconds": seconds, "least_gap": self.least_gap}

    def few_requests(self):
        return self.requests(3)

    def halting(self):
        """The seconds until the last robot latches a halt: in flight, and then when idle."""
        seconds = []
        for k in range(2 * HALTS):
            if k < HALTS:
                self.send(self.far_side())
            self.wait(lambda: False, 1.0 if k < HALTS else 4.5)
            began = time.time()
            self.halts.publish(Empty()) if k % 2 else self.call("pause")
            self.wait(lambda: (self.notes[:, HALTED_AT] > 0).all(), 5)
            seconds.append(
                np.where(self.notes[:, HALTED_AT], self.notes[:, HALTED_AT], np.inf).max() - began
            )
            self.call("resume")
            self.wait(lambda: not self.notes[:, HALTED_AT].any(), 5)
            self.wait(lambda: self.notes[:, SPEED].max() < 0.03, 1.0)
        return {"seconds": seconds, "least_gap": self.least_gap}

    def cut_off(self):
        """The ground station loses its link in flight, and the operator halts the fleet."""
        self.send(self.far_side())
        self.hosts.lose(0, cut=self.count)
        answer = self.call("pause")
        down_after = self.wait(lambda: self.notes[:, 2].max() < 0.05, 30)
        self.hosts.lose(0)
        halted_after = self.wait(lambda: (self.notes[:, HALTED_AT] > 0).all(), 30)
        return {
            "answer": [answer.success, answer.message],
            "down_after": down_after,
            "halted_after": halted_after,
            "least_gap": self.least_gap,
        }
