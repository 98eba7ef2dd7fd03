"""What the drivers talk to: MAVROS with an autopilot's model, and Crazyswarm2's server."""

import time

import numpy as np
from crazyflie_interfaces import msg as crazyflie_msgs
from crazyflie_interfaces import srv as crazyflie_srvs
from geometry_msgs.msg import PoseStamped, TransformStamped, Vector3
from mavros_msgs.msg import ExtendedState, PositionTarget, State
from mavros_msgs.srv import CommandTOL
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from multi_robot_planner import msg
from multi_robot_planner.fleet.onboard.frames import about_z
from multi_robot_planner.ros import convert
from multi_robot_planner.ros.base import LATCHED, Inbox, lossy
from testbed.autopilot_models import Target

PERIOD, IS_FLYING = 0.05, crazyflie_msgs.Status.SUPERVISOR_INFO_IS_FLYING
IGNORES_POSITION, IGNORES_ACCELERATION, IGNORES_YAW = 0b111, 0b111 << 6, 1 << 10


class Mavros:
    """Its clock goes on as the controller answers, so that a busy machine changes nothing."""

    def __init__(self, node, name, drone):
        self.drone, self._origin, self._steps, mavros = drone, drone.position, 0, f"{name}/mavros"
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._odometry = node.create_publisher(Odometry, f"{mavros}/local_position/odom", lossy())
        self._state = node.create_publisher(State, f"{mavros}/state", LATCHED)
        self._landed = node.create_publisher(ExtendedState, f"{mavros}/extended_state", LATCHED)
        self._targets = Inbox(node, PositionTarget, f"{mavros}/setpoint_raw/local", lossy(5))
        self._statuses, self._stepped = Inbox(node, msg.Status, "fleet/status", lossy(5)), 0.0
        self.masks = set()
        node.create_service(CommandTOL, f"{mavros}/cmd/takeoff", self._takeoff)
        node.create_service(GetParameters, f"{mavros}/param/get_parameters", self._parameters)
        node.create_timer(PERIOD / 4, self._step)

    def _parameters(self, request, response):
        values = map(self.drone.parameters.get, request.names)
        response.values = [Parameter("", value=each).get_parameter_value() for each in values]
        return response

    def _takeoff(self, request, response):
        response.success = self.drone.takeoff(request.altitude)
        return response

    def receive(self, message):
        assert message.coordinate_frame == 1
        self.masks.add(mask := message.type_mask)
        self.drone.receive(
            Target(
                convert.xyz(message.velocity),
                message.yaw_rate,
                None if mask & IGNORES_POSITION else convert.xyz(message.position) + self._origin,
                None if mask & IGNORES_ACCELERATION else convert.xyz(message.acceleration_or_force),
                None if mask & IGNORES_YAW else message.yaw,
            )
        )

    def _step(self):
        if not list(self._statuses) and time.monotonic() - self._stepped < 0.5:
            return
        for message in self._targets:
            self.receive(message)
        drone, self._steps, self._stepped = self.drone, self._steps + 1, time.monotonic()
        drone.advance(PERIOD)
        odometry = Odometry(header=convert.header(100 + self._steps * PERIOD, "map"))
        odometry.pose.pose.position = convert.point(drone.position - self._origin)
        odometry.pose.pose.orientation = convert.quaternion(drone.yaw)
        odometry.twist.twist = convert.twist(about_z(drone.yaw).T @ drone.velocity, 0.0)
        self._odometry.publish(odometry)
        if self._steps % 20 == 1:
            state = {"armed": bool(drone.armed), "mode": drone.mode}
            self._state.publish(State(connected=True, system_status=drone.system_status, **state))
            self._landed.publish(ExtendedState(landed_state=drone.landed_state))
        self._clock.publish(Clock(clock=odometry.header.stamp))


class Crazyflie:
    """It is wherever it is told to be. `events` has each request and setpoint, with its time."""

    def __init__(self, node, name, position, on_tf=False):
        self._node, self._name, self.position = node, name, np.array(position, float)
        self.events, self.is_stuck, self.supervisor = [], False, 0b1111
        self.pad = 0.0  # the height at which it stands
        self._pieces, self._began, self._on_tf = [], None, on_tf
        kind, topic = (TFMessage, "/tf") if on_tf else (PoseStamped, f"{name}/pose")
        self._poses = node.create_publisher(kind, topic, 10)
        self._status = node.create_publisher(crazyflie_msgs.Status, f"{name}/status", 10)
        self._stream = Inbox(node, crazyflie_msgs.FullState, f"{name}/cmd_full_state", lossy(200))
        for service, kind in {
            "go_to": crazyflie_srvs.GoTo,
            "land": crazyflie_srvs.Land,
            "notify_setpoints_stop": crazyflie_srvs.NotifySetpointsStop,
            "start_trajectory": crazyflie_srvs.StartTrajectory,
            "upload_trajectory": crazyflie_srvs.UploadTrajectory,
        }.items():
            node.create_service(
                kind, f"{name}/{service}", lambda *call, s=service: self._serve(s, *call)
            )
        node.create_timer(PERIOD, self._step)

    def requests(self):
        return [kind for kind, *_ in self.events if kind != "setpoint"]

    def _serve(self, service, request, response):
        self._take_setpoints()
        self.events.append((service, time.time(), request))
        if service == "upload_trajectory":
            self._pieces, self._began = list(request.pieces), None
        elif service == "start_trajectory":
            assert (request.relative, request.timescale) == (False, 1.0)
            self._began = time.time()
        elif service == "land":
            self.position[2], self._began = request.height, None
        return response

    def _take_setpoints(self):
        for message in self._stream:
            self.events.append(("setpoint", convert.seconds(message.header.stamp), message))
            self.position = convert.xyz(message.pose.position)

    def _fly(self, elapsed):
        for piece in self._pieces:
            lasts = convert.seconds(piece.duration)
            axes = piece.poly_x, piece.poly_y, piece.poly_z
            self.position = np.array([np.polyval(each[::-1], min(elapsed, lasts)) for each in axes])
            if (elapsed := elapsed - lasts) < 0:
                return

    def _step(self):
        self._take_setpoints()
        if self._began is not None and not self.is_stuck:
            self._fly(time.time() - self._began)
        head = convert.header(time.time(), "world")
        if self._on_tf:
            frame = TransformStamped(header=head, child_frame_id=self._name)
            frame.transform.translation = convert.point(self.position, Vector3)
            self._poses.publish(TFMessage(transforms=[frame]))
        else:
            pose = PoseStamped(header=head)
            pose.pose.position = convert.point(self.position)
            self._poses.publish(pose)
        flags = self.supervisor | IS_FLYING * bool(self.position[2] > self.pad + 0.01)
        self._status.publish(crazyflie_msgs.Status(supervisor_info=flags))
