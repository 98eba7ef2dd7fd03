"""What an autopilot does by itself when something fails, which must be to stay or to land."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

_OFFBOARD_LOSS, _LAND, _HOLD = "COM_OBL_RC_ACT", 4, 5
_GOES_ON = 4  # the bit of COM_RCL_EXCEPT, and of FS_OPTIONS, for flying on without a transmitter
_TIMEOUTS = "COM_OF_LOSS_T", "GUID_TIMEOUT"
_ROVER = "CRUISE_SPEED"  # only ArduPilot's rovers have it
ROVER_TIMEOUT = 3.0  # s; no parameter changes it
_ROUNDING = 1e-6  # s; parameters have single precision


class _Rule(NamedTuple):
    safe: tuple[int, ...]  # the first is the one to advise
    event: str
    unless_goes_on: str = ""


_NO_SETPOINTS, _LOW_BATTERY = "without setpoints", "on a low battery"
_RULES = {
    _OFFBOARD_LOSS: _Rule((_HOLD, _LAND), _NO_SETPOINTS),
    "COM_OBL_ACT": _Rule((1, 0), _NO_SETPOINTS),  # up to PX4 1.13
    "COM_LOW_BAT_ACT": _Rule((2, 0), _LOW_BATTERY),
    "NAV_DLL_ACT": _Rule((1, 0, 3, 5, 6), "without a ground station"),
    "GF_ACTION": _Rule((2, 0, 1, 4, 5), "at its geofence"),
    "FS_THR_ENABLE": _Rule((3, 0), "without a transmitter", "FS_OPTIONS"),
    "FS_GCS_ENABLE": _Rule((5, 0), "without a ground station"),
    "BATT_FS_LOW_ACT": _Rule((1, 0, 5), _LOW_BATTERY),
    "BATT_FS_CRT_ACT": _Rule((1, 0, 5), _LOW_BATTERY),
}
PARAMETERS = (*_RULES, *_TIMEOUTS, "COM_RCL_EXCEPT", "FS_OPTIONS", _ROVER)


def lands_without_setpoints(values: Mapping[str, float]) -> bool:
    return values.get(_OFFBOARD_LOSS) == _LAND or values.get("COM_OBL_ACT") == 0


def what_to_set(values: Mapping[str, float], driver_timeout: float) -> str:
    """Empty if all is well. `values` has those of the `PARAMETERS` that the autopilot has."""
    if _ROVER in values:  # its numbers mean other things, and it holds by default
        return ""
    needed = [(_OFFBOARD_LOSS, "COM_RCL_EXCEPT", _TIMEOUTS[0]), ("FS_THR_ENABLE", _TIMEOUTS[1])]
    if not any(all(name in values for name in names) for names in needed):
        return "MAVROS has not given the autopilot's failsafe parameters"
    found = [
        f"set {name} to {rule.safe[0]}, or {rule.event} it may fly through the fleet"
        for name, rule in _RULES.items()
        if values.get(name, rule.safe[0]) not in rule.safe
        and not int(values.get(rule.unless_goes_on, 0)) & _GOES_ON
    ]
    if not (exceptions := int(values.get("COM_RCL_EXCEPT", _GOES_ON))) & _GOES_ON:
        found.append(
            f"set COM_RCL_EXCEPT to {exceptions | _GOES_ON}, or it leaves offboard flight without "
            "a transmitter"
        )
    found += [
        f"set {name} to {driver_timeout:g}, which is the driver_timeout"
        for name in _TIMEOUTS
        if values.get(name, 0.0) > driver_timeout + _ROUNDING
    ]
    return "; ".join(found)
