"""The names of topics and services, relative to the namespace that the fleet runs in."""

from ..model.names import ros_name

STATUS = "fleet/status"
HALT = "fleet/halt"
CLEAR_HALT = "fleet/clear_halt"
TUBE = "fleet/tube"
EPOCH = "fleet/obstacle_epoch"
MISSION = "fleet/mission"
MARKERS = "fleet/markers"
ROBOT_MARKERS = "fleet/robot_markers"
PLAN = "fleet/plan"
JOB = "fleet/job"
CHECK_PLAN = "fleet/check_plan"
CLOSE_AREA, OPEN_AREA = "fleet/close_area", "fleet/open_area"
POINTS = "fleet/points"
INJECT_FAULT = "fleet/inject_fault"
COMMANDS = ("takeoff", "land", "pause", "resume", "stop", "start")  # services under fleet/
ROBOT_COMMANDS = ("land_robot", "remove_robot", "restore_robot")
GOAL_POSE = "goal_pose"
FRAME = "map"
# In a robot's namespace.
TRAJECTORY, RIGHT_OF_WAY, BEACON = "trajectory", "right_of_way", "beacon"
NEGOTIATION, OWN_POINTS = "negotiation", "points"
PROBE, OWN_SCAN, SIGHTING = "probe", "scan", "sighting"
OWN_STATUS, EPOCH_ECHO = "neighbour_status", "obstacle_epoch"


def of(robot: str, topic: str) -> str:
    return f"{ros_name(robot)}/{topic}"
