"""Between the fleet's statuses, beacons and conditions, and their ROS messages."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_type_hints

import numpy as np

from .. import msg
from ..fleet.digests import RobotDigests
from ..fleet.protocol import Beacon, Precedence, RightOfWay, Status, TaskRecord
from ..runtime.errors import InputError
from .convert import floats, seconds, stamp

# Fields that the message has as they are, with the type that it insists on.
_STATUS_FIELDS: dict[str, Callable[[Any], Any]] = {
    key: kind if kind in (int, float, bool, str) else np.asarray
    for key, kind in get_type_hints(Status).items()
    if key not in ("robot", "time", "waits_for", "digests", "task")
}
_PLACES = "goal", "goal_when_restored"


def status_message(status: Status, names: Sequence[str]) -> Any:
    return msg.Status(
        stamp=stamp(status.time),
        robot=names[status.robot],
        waits_for=names[status.waits_for] if status.waits_for >= 0 else "",
        digests=np.array(status.digests, np.uint32),
        task=_record_message(status.task),
        **{key: kind(getattr(status, key)) for key, kind in _STATUS_FIELDS.items()},
    )


def to_status(message: Any, indices: Mapping[str, int]) -> Status | None:
    """None for a robot that the scenario lacks."""
    if (robot := indices.get(message.robot)) is None:
        return None
    fields = {key: getattr(message, key) for key in _STATUS_FIELDS}
    waits_for = indices.get(message.waits_for, -1)
    fields |= {
        "digests": RobotDigests(*map(int, message.digests)),
        "task": _to_record(message.task),
    }
    return Status(robot, seconds(message.stamp), waits_for=waits_for, **fields)


def _record_message(record: TaskRecord) -> Any:
    places = {key: np.array(getattr(record, key)) for key in _PLACES}
    return msg.TaskRecord(**record._asdict() | places)


def _to_record(message: Any) -> TaskRecord:
    fields = {key: getattr(message, key) for key in TaskRecord._fields}
    fields.update({key: tuple(fields[key].tolist()) for key in _PLACES})
    return TaskRecord(**fields)


def beacon_message(beacon: Beacon) -> Any:
    fields = beacon._asdict() | {"task": _record_message(beacon.task)}
    return msg.Beacon(stamp=stamp(fields.pop("time")), **fields)


def to_beacon(message: Any) -> Beacon:
    beacon = Beacon(seconds(message.stamp), *(getattr(message, key) for key in Beacon._fields[1:]))
    return beacon._replace(halt_stamps=tuple(message.halt_stamps), task=_to_record(message.task))


def rules_message(rules: RightOfWay, names: Sequence[str]) -> Any:
    return msg.RightOfWay(
        revision=rules.revision,
        route_id=rules.route_id,
        offered_id=rules.offered_id,
        precedences=[
            msg.Precedence(
                route_id=each.route,
                other=names[each.other],
                other_route_id=each.other_route,
                since=each.since,
                unless_held=each.unless_held,
                conditions=floats(each.conditions),
            )
            for each in rules.precedences
        ],
        witnesses=[names[j] for j in rules.witnesses],
    )


def to_rules(message: Any, indices: Mapping[str, int]) -> RightOfWay:
    """Raises InputError if it is malformed."""
    try:
        precedences = tuple(
            Precedence(
                each.route_id,
                indices[each.other],
                each.other_route_id,
                np.reshape(each.conditions, (-1, 4)),
                each.since,
                each.unless_held,
            )
            for each in message.precedences
        )
        witnesses = tuple(indices[name] for name in message.witnesses)
        if any(np.isnan(each.conditions).any() for each in precedences):
            raise ValueError("a condition is not a number")
    except (ValueError, KeyError) as error:
        raise InputError(f"a malformed right of way was ignored: {error}") from None
    return RightOfWay(
        message.revision, message.route_id, message.offered_id, precedences, witnesses
    )
