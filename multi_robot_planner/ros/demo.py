"""Flies a scenario with the planner, the controllers and the simulator as processes over DDS.

python -m multi_robot_planner.ros.demo SCENARIO FOLDER
"""

from __future__ import annotations

import signal
import sys
from pathlib import Path

import numpy as np

from ..fleet.warm_up import compile_pilot, compile_right_of_way
from ..formats.loading import load_scenario
from ..formats.scenario_file import scenario_yaml
from ..model.problem import Problem
from ..planners.warm_up import compile_planners
from ..report.footage import Footage
from ..report.plot import picture
from ..runtime.errors import PlannerError
from ..runtime.files import write_file
from ..sim.run import Run, read_run
from .client import Client
from .layout import simulated_fleet
from .processes import Processes, keep_ros_local

# On a busy machine simulated time runs slowly, so the wait is a multiple of the plan, and more.
_SLOWEST, _EXTRA_WAIT = 10, 30  # a factor, and s


def fly(source: Path, folder: Path) -> Run:
    scenario, path, log = load_scenario(source), folder / "scenario.yaml", folder / "run.csv"
    write_file(path, scenario_yaml(scenario, folder))
    log.unlink(missing_ok=True)
    problem = Problem(scenario)
    compile_pilot()  # once here, and not in every process at the same time
    compile_right_of_way()
    compile_planners(problem)
    nodes = simulated_fleet(path, scenario, {"log": str(log.resolve())}, autostart=False)
    print(f"Starting {len(nodes)} ROS 2 processes for {len(problem)} robots ...", flush=True)
    keep_ros_local()
    with Processes(folder / "nodes", nodes) as processes, Client(problem, processes) as client:
        client.wait_until_ready()
        if not (result := client.plan()).success:
            raise PlannerError(result.message)
        print(f"Planning time {1000 * result.planning_time:.1f} ms: {result.message}", flush=True)
        legs = sum(each.hold + (each.duration or _EXTRA_WAIT) for each in scenario.formations)
        patience = _SLOWEST * (result.duration + legs) + _EXTRA_WAIT
        client.wait("the robots to arrive", client.has_arrived, patience)
    run = read_run(problem, log)
    if scenario.formations:  # a robot with no goal may end anywhere
        stays = np.array([robot.goal is None for robot in problem.scenario.robots])
        problem = problem.changed(goal=np.where(stays[:, None], run.poses[-1, :, :3], problem.goal))
    begun = run.times >= 0  # before that, the fleet and any moving obstacles waited for the plan
    return Run(problem, run.times[begun], run.poses[begun])


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(sys.argv[2])
    try:
        run = fly(Path(sys.argv[1]), folder)
    except PlannerError as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        return 130
    write_file(folder / "run.png", picture(Footage.of_run(run), folder / "run.png"))
    print(
        run.summary(),
        *run.violations,
        f"Wrote scenario.yaml, run.csv and run.png to {folder}",
        sep="\n",
    )
    return 1 if run.violations else 0


if __name__ == "__main__":
    raise SystemExit(main())
