"""Real nodes, as processes, in a ROS domain of their own on this machine."""

import os
import signal
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

pytest.importorskip(
    "multi_robot_planner.msg", reason="ROS 2 or the built interfaces are missing; use make test"
)

from dataclasses import replace

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from forked import Forks
from oracle import distance_to, least_gaps
from std_srvs.srv import Trigger

from multi_robot_planner import srv
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import convert, topics
from multi_robot_planner.ros.client import Client
from multi_robot_planner.ros.layout import simulated_fleet
from multi_robot_planner.ros.processes import keep_ros_local
from multi_robot_planner.sim.run import read_run

keep_ros_local()
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
_fleets = count()
# For a controller whose poses come from the test itself, which a busy machine may hold up.
PATIENT = {"odometry_timeout": 5.0}


class Live(Client):
    """A client that also reaches the services, and the processes behind them."""

    def __init__(self, problem, processes, namespace, specs):
        super().__init__(problem, processes, namespace)
        self.problem, self.processes, self.specs = problem, processes, specs

    def restart(self, robot):
        """A new controller is left out of plans until it has found odometry and the planner."""
        label = f"{robot}/controller"
        self.processes.start(self.specs[label])
        self.wait("a new controller", lambda: not self.statuses[robot].has_flown)
        self.wait_until_ready()

    def wait_until_heard_well(self, robot):
        """By the planner, which may hear a robot later than this client does."""
        heard = self.collect(DiagnosticArray, "/diagnostics")
        self.wait(
            f"the planner to hear that {robot} is well",
            lambda: any(
                each.hardware_id == robot and each.level != DiagnosticStatus.ERROR
                for message in heard
                for each in message.status
            ),
        )

    def described(self):
        """For a test that fails."""
        fields = "plan_id", "route_id", "finished", "fault", "stop_reason", "waits_for", "echo_age"
        lines = [
            f"{name} at {convert.seconds(status.stamp):.2f} s: {np.round(status.state, 2)}, "
            + ", ".join(f"{field}={getattr(status, field)!r}" for field in fields)
            for name, status in sorted(self.statuses.items())
        ]
        logs = (self.processes.output(label) for label in self.processes.running)
        return "\n".join(lines + [line for log in logs for line in log.splitlines()[-8:]])

    def __exit__(self, kind, *_):
        if kind is not None:
            print(self.described())
        super().__exit__()

    def call(self, kind, name, /, **fields):
        service = self.node.create_client(kind, name)
        self.wait(name, service.service_is_ready)
        return self.result_of(service.call_async(kind.Request(**fields)))

    def command(self, name, **robot):
        response = self.call(srv.CommandRobot if robot else Trigger, f"fleet/{name}", **robot)
        print(f"{name}: {response.message}")
        assert response.success, response.message
        return response.message

    def inject(self, fault, robot="", seconds=0.0):
        assert self.call(
            srv.InjectFault, topics.INJECT_FAULT, fault=fault, robot=robot, seconds=seconds
        ).success

    def collect(self, kind, topic, qos=10):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def now(self):
        return max(convert.seconds(status.stamp) for status in self.statuses.values())

    def sleep(self, seconds):
        """In simulated time."""
        until = self.now() + seconds
        self.wait("time to pass", lambda: self.now() >= until)

    def kill(self, label):
        """While it sleeps: a death in a write to Fast DDS's shared memory can deafen the reader."""
        threads = Path(f"/proc/{self.processes.running[label].pid}/task")
        for _ in range(10_000):
            if all(") S " in each.read_text() for each in threads.glob("*/stat")):
                break
        self.processes.end(label, signal.SIGKILL)

    def places(self):
        return np.array([self.statuses[name].state[:3] for name in self.problem.names])

    def assert_stays(self, seconds, robots=slice(None)):
        before = self.places()
        self.sleep(seconds)
        assert np.abs(self.places() - before)[robots].max() < 0.08

    def land(self, robots=slice(None)):
        self.wait("the drones to land", lambda: self.places()[robots, 2].max() < 0.04)

    def speed(self, name):
        return np.linalg.norm(self.statuses[name].state[4:])

    def arrive(self, goals=None, but=None):
        goals = goals or {
            name: goal
            for name, goal in zip(self.problem.names, self.problem.goal, strict=True)
            if name != but
        }
        self.wait("the robots to arrive", lambda: self.has_arrived(goals), 120)


@contextmanager
def live(
    scenario,
    folder,
    change=lambda spec: spec,
    remaps=None,
    decentralized=False,
    autostart=False,
    off=(),
    ready=None,
    prepare=lambda fleet: None,
    **simulator,
):
    """Runs a simulated fleet, and in the end checks its whole flight for contact."""
    path, log, namespace = folder / "scenario.yaml", folder / "run.csv", f"test{next(_fleets)}"
    path.write_text(scenario_yaml(scenario), encoding="utf-8")
    simulator = {"log": str(log), "real_time_factor": 2.0, **simulator}
    specs = {
        spec.label: change(spec)
        for spec in simulated_fleet(path, scenario, simulator, autostart, decentralized)
    }
    problem = Problem(scenario)
    if "planner" in specs:
        specs["planner"].parameters.setdefault("journals", str(folder))
    with (
        Forks(folder, prefix=namespace) as processes,
        Live(problem, processes, namespace, specs) as fleet,
    ):
        for label, spec in specs.items():
            if spec.namespace not in off:
                processes.start(spec, (remaps or {}).get(label, ()))
        prepare(fleet)
        fleet.wait_until_ready(planner=not decentralized, robots=ready)
        yield fleet
    for label in (label for label, spec in specs.items() if spec.namespace not in off):
        assert "Traceback" not in processes.output(label), processes.output(label)
    run = read_run(problem, log)
    tracks = run.poses[..., :3].swapaxes(0, 1)
    still = replace(scenario, obstacles=[each for each in scenario.obstacles if each.path is None])
    assert min(least_gaps(still, tracks, margins=False)) > 0
    for each in (each for each in scenario.obstacles if each.path is not None):
        when, *axes = np.array(each.path).T
        offsets = tracks.copy()
        for k, axis in enumerate(axes):
            offsets[..., k] -= np.interp(run.times.clip(0), when, axis)
        centred = replace(each, center=(0.0,) * len(axes), path=None)
        assert (distance_to(centred, offsets).min(1) > problem.radius).all()
