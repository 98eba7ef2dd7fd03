"""Sends a controller a 31-piece plan, and checks it as `mrp doctor` does.

python over_udp.py ROBOT_PROFILE GROUND_PROFILE, beside fleet.yaml, in an empty network namespace.
"""

import fcntl
import os
import socket
import struct
import sys
import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry

from multi_robot_planner import Trajectory, load_scenario, msg
from multi_robot_planner.cli import main
from multi_robot_planner.fleet.protocol import Order
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.ros import convert
from multi_robot_planner.ros.base import LATCHED
from multi_robot_planner.ros.client import Client
from multi_robot_planner.ros.layout import NodeSpec
from multi_robot_planner.ros.processes import Processes

SET_FLAGS, UP_WITH_MULTICAST = 0x8914, 0x1001


def use_profile(name):
    """Without one, or with a bare one, a robot that has ours is reached only by UDP."""
    for variable in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        os.environ.pop(variable, None)
        os.environ.update({variable: name} if name else {})


assert [name for _, name in socket.if_nameindex() if not name.startswith(("sit", "tunl"))] == ["lo"]
with socket.socket() as handle:
    fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH14x", b"lo", UP_WITH_MULTICAST))
use_profile(sys.argv[1])
controller = NodeSpec("controller", "cf0", {"scenario": "fleet.yaml", "odometry_timeout": 5.0})
with Processes(Path(), [controller]) as processes:
    use_profile(sys.argv[2])
    with Client(Problem(load_scenario("fleet.yaml")), processes) as client:
        odometry = client.node.create_publisher(Odometry, "cf0/odom", 1)
        client.node.create_timer(0.05, lambda: odometry.publish(Odometry()))
        client.wait_until_ready(planner=False)
        order = Order(7, time.time() + 50, Trajectory(np.ones(31), np.zeros((31, 8, 4))))
        plans = client.node.create_publisher(msg.Trajectory, "cf0/trajectory", LATCHED)
        plans.publish(convert.order_message(order, "cf0", ["cf0"], "map"))
        patience = 3.0 if sys.argv[1:] == ["capped", "bare"] else 30.0
        print("held:", client.spin_until(lambda: client.statuses["cf0"].ready_id == 7, patience))
    main(["doctor", "fleet.yaml"])
