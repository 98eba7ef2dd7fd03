"""What is wrong with a robot before a flight, and what to do about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ...model.problem import Problem
from ..protocol import GIVE_UP, TIMEOUT, Fault, Status
from .interlocks import distances_from, misplacement

LARGEST_CLOCK_OFFSET = 0.1  # s
_LEAST_SHARE = 0.75  # of its statuses, that must arrive
_LEAST_POSE_RATE = 8.0  # Hz
_WIDEST_STATE = 40  # characters; the remedies have the rest
COLUMNS = ("robot", "heard", "state", "rate", "poses", "from start", "clock", "full plan")


@dataclass
class Sighting:
    """What has been learnt of one robot. NaN stands for what it has not answered."""

    statuses: list[Status] = field(default_factory=list)
    controllers: int = 0
    clock_offset: float = math.nan  # s by which it is ahead
    control_rate: float = math.nan
    pose_rate: float = math.nan
    pose_topic: str = "its pose topic"
    command_topic: str = "its command topic"
    subscribers: int = 1  # to that
    difference: str = ""  # of its scenario from this one
    other_distro: str = ""  # of ROS, if it is known to be another than this machine's
    gets_full_plan: bool = False

    @property
    def rate(self) -> float:
        """Of the statuses that arrived, on the robot's own clock."""
        span = self.statuses[-1].time - self.statuses[0].time if self.statuses else 0.0
        return (len(self.statuses) - 1) / span if span > 0 else 0.0


def _from_start(problem: Problem, status: Status) -> float:
    return float(distances_from(problem.start, status)[status.robot])


def row(problem: Problem, robot: int, seen: Sighting) -> list[str]:
    """For `COLUMNS`."""
    name, status = problem.names[robot], seen.statuses[-1] if seen.statuses else None
    is_located = status is not None and status.fault_kind is not Fault.NO_ODOMETRY
    figures = (
        (seen.rate if status else math.nan, ".0f", "Hz"),
        (seen.pose_rate, ".0f", "Hz"),
        (_from_start(problem, status) if status and is_located else math.nan, ".2f", "m"),
        (seen.clock_offset, "+.3f", "s"),
    )
    shown = ["-" if math.isnan(x) else f"{x:{form}} {unit}" for x, form, unit in figures]
    if status and is_located and status.digests.start:  # it reads zero wherever it was switched on
        shown[2] += ", assumed"
    state = (status.fault or status.flight_state or "-")[:_WIDEST_STATE] if status else "-"
    state += ", halted" * bool(status and status.halted_at)
    plan = "-" if math.isnan(seen.clock_offset) else "arrives" if seen.gets_full_plan else "LOST"
    return [name, "yes" if status else "NO", state, *shown, plan]


def remedies(problem: Problem, robot: int, seen: Sighting, has_planner: bool) -> list[str]:
    if not seen.statuses:
        if math.isnan(seen.clock_offset):
            return [
                "It is not heard. Start robot.launch.py for it, with this machine's ROS_DOMAIN_ID, "
                "middleware and security settings."
            ]
        return ["Its controller answers, but takes no steps. With use_sim_time it needs /clock."]
    return _of_link(seen, has_planner) + _of_place(problem, robot, seen)


def _of_link(seen: Sighting, has_planner: bool) -> list[str]:
    status, found = seen.statuses[-1], []
    if seen.controllers > 1:
        found.append(f"It has {seen.controllers} controllers. End all but one.")
    if seen.rate < _LEAST_SHARE * seen.control_rate:
        found.append(
            f"Only {seen.rate:.0f} of its {seen.control_rate:.0f} statuses a second arrive. Mend "
            "the radio link, or unload its computer."
        )
    if math.isnan(seen.clock_offset):
        found.append(
            "It answers no probe. Update its package, and allow its services in any policy."
        )
    elif not seen.gets_full_plan:
        found.append(
            "Small messages reach it, but a full-size plan does not. Remove maxMessageSize from "
            "its Fast DDS profile, and use the shipped fastdds.xml on every machine."
        )
    if abs(seen.clock_offset) > LARGEST_CLOCK_OFFSET:
        found.append(
            f"Its clock is off by {seen.clock_offset:+.2f} s. Run chrony on both machines."
        )
    if seen.difference:
        found.append(f"{seen.difference.capitalize()}. Give it this file.")
    if seen.other_distro:
        found.append(f"It runs ROS {seen.other_distro}. Use one release on the whole domain.")
    if not seen.subscribers:
        found.append(f"Nothing takes its commands on {seen.command_topic}. Set command_topic.")
    if has_planner and status.echo_age > GIVE_UP * TIMEOUT:
        found.append("It does not hear the planner. Check that both have this scenario.")
    return found


def _of_place(problem: Problem, robot: int, seen: Sighting) -> list[str]:
    status, found = seen.statuses[-1], []
    if status.fault_kind is Fault.NO_ODOMETRY:
        if status.fault != Fault.NO_ODOMETRY:
            return [f"It reports {status.fault}."]
        if seen.pose_rate >= _LEAST_POSE_RATE:
            return [f"The poses on {seen.pose_topic} are stale or not numbers. Check their stamps."]
        return [
            f"Too few poses come on {seen.pose_topic}. Start its driver in that namespace, or set "
            "pose_topic and pose_type."
        ]
    if seen.pose_rate < _LEAST_POSE_RATE:
        found.append(f"Raise the rate of {seen.pose_topic} to at least 10 Hz.")
    if status.fault_kind is Fault.NOT_READY:
        found.append(f"It is {status.fault}.")
    elif status.fault and status.fault_kind is not Fault.NOT_IN_CONTROL:
        found.append(f"It reports: {status.fault}. Mend that, and call fleet/restore_robot.")
    if where := misplacement(problem, status):
        found.append(f"It is {where}. Move it there, or correct the scenario, origin or origin_at.")
    return found
