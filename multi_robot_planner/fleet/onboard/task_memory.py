"""The planner's record of a robot's task, which the robot keeps up while there is no planner."""

from __future__ import annotations

from bisect import bisect_right

from ..protocol import Order, TaskRecord


class TaskMemory:
    def __init__(self) -> None:
        self._record = TaskRecord()
        self._plan_id, self._waypoints, self._phase = 0, tuple[float, ...](), 0.0

    def hear(self, record: TaskRecord) -> None:
        self._record = record if record.mission else self._record

    def begin(self, order: Order) -> None:
        self._plan_id, self._waypoints, self._phase = order.plan_id, order.waypoints, 0.0

    def passed(self, phase: float) -> None:
        self._phase = max(self._phase, phase)

    @property
    def record(self) -> TaskRecord:
        record = self._record
        if record.plan_id != self._plan_id or not self._phase or not self._waypoints:
            return record
        left = len(self._waypoints) - bisect_right(self._waypoints, self._phase)
        return record._replace(waypoints_left=min(record.waypoints_left, left))
