"""Nodes forked from a process that has loaded their code, which is most of what a test costs."""

import multiprocessing
import os
import subprocess
import sys
from importlib import import_module
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

from multi_robot_planner.ros.processes import Processes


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
    def _spawn(self, module, arguments, environment, log):
        path = os.pathsep.join([str(Path(__file__).parent), environment.get("PYTHONPATH", "")])
        with patch.dict(os.environ, environment, PYTHONPATH=path):
            forkserver.set_forkserver_preload(["preloaded"])
            forkserver.ensure_running()
        log.touch()
        process = Fork(target=run_node, args=(module, arguments, environment, log))
        process.start()
        return process
