"""Nodes forked from a process that has loaded their code, which is most of what a test costs."""

import multiprocessing
import os
import signal
import subprocess
import sys
from importlib import import_module
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

from multi_robot_planner.ros.processes import Processes

PROFILES = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
UDP_ONLY = """<rtps><defaultUnicastLocatorList>
<locator><udpv4><address>127.0.0.1</address></udpv4></locator>
</defaultUnicastLocatorList>"""


def run_node(module, arguments, environment, log):
    os.environ.clear()
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.argv = [module, *arguments]
    sys.exit(import_module(module).main())


class Fork(multiprocessing.get_context("forkserver").Process):
    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        if self.exitcode is None:
            raise subprocess.TimeoutExpired(self.name, timeout)
        return self.exitcode

    def send_signal(self, number):
        if self.exitcode is None:
            os.kill(self.pid, number)


class Forks(Processes):
    """After a kill, new nodes listen on UDP alone, as on a robot.

    One that takes over a killed node's port in Fast DDS's shared memory may never hear the others.
    """

    _has_killed = False

    def end(self, label, how=signal.SIGINT):
        self._has_killed |= how == signal.SIGKILL
        return super().end(label, how)

    def _spawn(self, module, arguments, environment, log):
        path = os.pathsep.join([str(Path(__file__).parent), environment.get("PYTHONPATH", "")])
        with patch.dict(os.environ, environment, PYTHONPATH=path):
            forkserver.set_forkserver_preload(["preloaded"])
            forkserver.ensure_running()
        log.touch()
        if self._has_killed:
            profile = log.with_suffix(".xml")
            profile.write_text(
                Path(environment[PROFILES[0]]).read_text().replace("<rtps>", UDP_ONLY)
            )
            environment |= dict.fromkeys(PROFILES, str(profile))
        process = Fork(target=run_node, args=(module, arguments, environment, log))
        process.start()
        return process
