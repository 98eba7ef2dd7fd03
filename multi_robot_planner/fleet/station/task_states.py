"""How the operator's task stands for one robot, and what changes that."""

from __future__ import annotations

from ..states import Named


class TaskState(Named):
    IDLE = "idle"  # any request may set it off
    ACTIVE = "active"  # the planner gets it to its goal, unasked
    SUSPENDED = "suspended"  # another robot's new goal does not set it off
    LANDING = "landing"
    LANDING_PAUSED = "landing paused"


class TaskEvent(Named):
    ASK = "is asked to go"
    OFFER = "is offered a route"
    PAUSE = "is paused"
    LEAVE_OUT = "is left out"
    SUSPEND = "restarts or loses control"
    LAND = "is told to land"
    END_LANDING = "landing is called off"


class Absence(Named):
    """Why a robot is out of service, which it can be in any state."""

    MISSED_TAKE_OFF = "it missed the take-off"
    LANDED = "it was landed"
    REMOVED = "it was removed"


TRANSITIONS: dict[TaskEvent, dict[TaskState, TaskState]] = {
    TaskEvent.ASK: {
        TaskState.IDLE: TaskState.ACTIVE,
        TaskState.SUSPENDED: TaskState.ACTIVE,
        TaskState.LANDING_PAUSED: TaskState.LANDING,
    },
    TaskEvent.OFFER: {TaskState.SUSPENDED: TaskState.IDLE},
    TaskEvent.PAUSE: {
        TaskState.ACTIVE: TaskState.IDLE,
        TaskState.LANDING: TaskState.LANDING_PAUSED,
    },
    TaskEvent.LEAVE_OUT: {
        TaskState.IDLE: TaskState.SUSPENDED,
        TaskState.LANDING_PAUSED: TaskState.SUSPENDED,
    },
    TaskEvent.SUSPEND: dict.fromkeys(TaskState, TaskState.SUSPENDED),
    TaskEvent.LAND: dict.fromkeys(TaskState, TaskState.LANDING),
    TaskEvent.END_LANDING: {
        TaskState.LANDING: TaskState.ACTIVE,
        TaskState.LANDING_PAUSED: TaskState.IDLE,
    },
}
