"""What every forked node finds loaded. ROS 2 itself is started in each."""

import gc
from importlib import import_module
from pathlib import Path

from multi_robot_planner import load_scenario
from multi_robot_planner.fleet.warm_up import compile_lanes, compile_pilot, compile_right_of_way
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.warm_up import compile_planners

for node in ("agent", "controller", "display", "planner", "simulator"):
    import_module(f"multi_robot_planner.ros.{node}")
compile_pilot()
compile_right_of_way()
compile_lanes()
compile_planners(Problem(load_scenario(Path(__file__).parents[2] / "config/scenarios/rovers.yaml")))
gc.freeze()
