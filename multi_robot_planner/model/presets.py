"""Bodies and limits of common robots, for a scenario's `preset` key."""

from typing import Any

from ..runtime.errors import InputError, unknown

PRESETS: dict[str, dict[str, float | str]] = {
    "crazyflie": {
        "model": "quadrotor",
        "radius": 0.15,
        "margin": 0.15,  # its firmware was measured to stray by up to 0.13 m
        "downwash": 2.0,
        "max_speed": 1.7,
        "max_accel": 3.0,
        "max_turn_rate": 2.0,
        "lift_height": 0.2,
    },
    "johnny": {
        "model": "unicycle",
        "radius": 0.06,
        "margin": 0.01,
        "max_speed": 0.1,
        "max_turn_rate": 3.0,
    },
    # The Burger. Its wheels give speed + 0.08 m * turn rate <= 0.211 m/s.
    "turtlebot3": {
        "model": "unicycle",
        "radius": 0.11,
        "margin": 0.03,
        "max_speed": 0.17,
        "max_accel": 0.5,
        "max_turn_rate": 0.5,
    },
}


def preset(name: str) -> dict[str, Any]:
    """A common robot's body and limits, in SI units, as keyword arguments for `Robot`.

    Args:
        name: "crazyflie", "turtlebot3" or "johnny".
    """
    if (key := str(name).lower()) not in PRESETS:
        raise InputError(unknown("preset", key, PRESETS), "preset")
    return dict(PRESETS[key])
