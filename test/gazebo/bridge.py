"""Stands in for ros_gz_bridge, and takes the same config: python bridge.py RELAY CONFIG"""

import subprocess
import sys
import threading
from pathlib import Path

import yaml
from geometry_msgs.msg import Quaternion, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from multi_robot_planner.ros import convert
from multi_robot_planner.ros.base import BaseNode, run


def clock(time):
    return Clock(clock=convert.stamp(time))


def odometry(time, *values):
    message = Odometry(header=convert.header(time, "map"))
    message.pose.pose.position = convert.point(values)
    message.pose.pose.orientation = Quaternion(**dict(zip("xyzw", values[3:7], strict=True)))
    message.twist.twist = convert.twist(values[7:], 0.0)
    return message


FROM_GAZEBO = {
    "rosgraph_msgs/msg/Clock": (Clock, clock),
    "nav_msgs/msg/Odometry": (Odometry, odometry),
}


class Bridge(BaseNode):
    def __init__(self, relay, config):
        super().__init__("bridge")
        entries, self.outlets = yaml.safe_load(Path(config).read_text()), {}
        pairs = [each[key] for each in entries for key in ("gz_type_name", "gz_topic_name")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 1, "text": True}
        self.relay = subprocess.Popen([relay, *pairs], **pipes)
        for k, entry in enumerate(entries):
            if entry["direction"] == "ROS_TO_GZ":
                self.create_subscription(Twist, entry["ros_topic_name"], self.sender(k), 10)
            else:
                kind, make = FROM_GAZEBO[entry["ros_type_name"]]
                self.outlets[k] = self.quiet_publisher(kind, entry["ros_topic_name"], 10), make
        self.reader = threading.Thread(target=self.pass_on, daemon=True)
        self.reader.start()

    def sender(self, k):
        return lambda t: self.relay.stdin.write(
            f"{k} {t.linear.x} {t.linear.y} {t.linear.z} {t.angular.z}\n"
        )

    def pass_on(self):
        for k, *values in map(str.split, self.relay.stdout):
            publisher, make = self.outlets[int(k)]
            publisher.publish(make(*map(float, values)))

    def farewell(self):
        self.relay.stdin.close()
        self.relay.wait()
        self.reader.join()


if __name__ == "__main__":
    sys.exit(run(lambda: Bridge(*sys.argv[1:3]), "bridge"))
