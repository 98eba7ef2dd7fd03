"""The names of topics and services, relative to the namespace that the fleet runs in."""

from ..model.names import ros_name

STATUS = "fleet/status"
HALT = "fleet/halt"
TUBE = "fleet/tube"
EPOCH = "fleet/obstacle_epoch"
EPOCH_ECHO = "obstacle_epoch"  # in a robot's namespace
MARKERS = "fleet/markers"
ROBOT_MARKERS = "fleet/robot_markers"
PLAN = "fleet/plan"
CHECK_PLAN = "fleet/check_plan"
POINTS = "fleet/points"
INJECT_FAULT = "fleet/inject_fault"
COMMANDS = ("takeoff", "land", "pause", "resume", "stop")  # services under fleet/
GOAL_POSE = "goal_pose"
FRAME = "map"


def of(robot: str, topic: str) -> str:
    return f"{ros_name(robot)}/{topic}"
