"""Starting nodes as separate processes, without `ros2 launch`, and making sure that they end."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from .layout import NodeSpec
from .middleware import PROFILE_VARIABLES, own_variable

_LAST_WORDS = 10.0  # s
_FIRST_DOMAIN, _DOMAINS = 20, 80  # above those that people pick, and below the ephemeral ports


def keep_ros_local() -> None:
    """Confine this process and its children to this machine, in a domain of their own."""
    local = "ROS_LOCALHOST_ONLY" if os.environ.get("ROS_DISTRO") == "humble" else None
    os.environ.update({local: "1"} if local else {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"})
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", *PROFILE_VARIABLES):
        os.environ.pop(name, None)
    if variable := own_variable():
        os.environ[variable] = str(Path(__file__).with_name("local_dds.xml"))
    os.environ["ROS_DOMAIN_ID"] = str(_FIRST_DOMAIN + os.getpid() % _DOMAINS)


class Process(Protocol):
    """The part of `subprocess.Popen` that is used here."""

    def poll(self) -> int | None: ...

    def wait(self, timeout: float | None = None) -> int: ...

    def send_signal(self, sig: int) -> None: ...


class Processes:
    """Each node's parameters and output go to files in `folder`."""

    def __init__(self, folder: Path, nodes: Iterable[NodeSpec] = (), prefix: str = "") -> None:
        self._folder, self._prefix, self._first = folder, prefix, list(nodes)
        self.running: dict[str, Process] = {}

    def __enter__(self) -> Processes:
        try:
            for node in self._first:
                self.start(node)
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self, node: NodeSpec, remap: Iterable[str] = ()) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        parameters = self._file(node.label, "yaml")
        parameters.write_text(
            json.dumps({"/**": {"ros__parameters": node.parameters}}, ensure_ascii=False),
            encoding="utf-8",
        )
        arguments = ["--ros-args"]
        for rule in (f"__ns:=/{'/'.join(filter(None, (self._prefix, node.namespace)))}", *remap):
            arguments += ["-r", rule]
        for file in (*node.files, parameters):
            arguments += ["--params-file", str(file)]
        environment = {
            **os.environ,
            "ROS_LOG_DIR": str(self._folder / "ros"),
            "OPENBLAS_NUM_THREADS": "1",
        }
        module, log = f"multi_robot_planner.ros.{node.executable}", self._file(node.label, "log")
        self.running[node.label] = self._spawn(module, arguments, environment, log)

    def _spawn(
        self, module: str, arguments: list[str], environment: dict[str, str], log: Path
    ) -> Process:
        with log.open("ab") as output:
            command = [sys.executable, "-m", module, *arguments]
            return subprocess.Popen(command, stdout=output, stderr=output, env=environment)

    def end(self, label: str, how: signal.Signals = signal.SIGINT) -> int:
        process = self.running.pop(label)
        process.send_signal(how)
        return _reap(process)

    def ended(self) -> list[str]:
        return [label for label, process in self.running.items() if process.poll() is not None]

    def output(self, label: str) -> str:
        return self._file(label, "log").read_text(errors="replace")

    def close(self) -> None:
        for process in self.running.values():
            process.send_signal(signal.SIGINT)
        while self.running:
            _reap(self.running.popitem()[1])

    def _file(self, label: str, suffix: str) -> Path:
        return self._folder / f"{label.replace('/', '-')}.{suffix}"


def _reap(process: Process) -> int:
    try:
        return process.wait(_LAST_WORDS)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGKILL)
        return process.wait()
