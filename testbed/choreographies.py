"""Seeded scenarios in which robots follow references, or have limits on thrust."""

import numpy as np

from multi_robot_planner import Robot, Scenario
from multi_robot_planner.model.examples import fleet, scattered

from .families import DRONE, ring

STEP = 0.1  # s between rows
ROVER = {"model": "unicycle", "radius": 0.2, "margin": 0.05}
ROVER |= {"max_speed": 2.0, "max_accel": 1.0, "max_turn_rate": 2.0}
RACER = {"model": "quadrotor", "radius": 0.15, "margin": 0.3, "downwash": 2.0, "max_speed": 8.0}
RACER |= {"min_thrust": 5.0, "max_thrust": 15.0, "max_tilt": 0.7, "max_body_rate": 4.0}


def following(times, tracks, body=DRONE, **keys):
    """`tracks` has shape (robots, times, 2 or 3)."""
    robots = [
        Robot(name=f"r{i}", follow=np.column_stack([times, track]), **body)
        for i, track in enumerate(tracks)
    ]
    return Scenario(robots=robots, **keys)


def eased(duration, ramp=3.0):
    """Times, and a clock that runs with them between a gentle start and a gentle stop."""
    times = np.arange(round(duration / STEP) + 1) * STEP
    rates = np.sin(np.pi / 2 * np.minimum(np.minimum(times, duration - times) / ramp, 1)) ** 2
    return times, np.cumsum(rates) * STEP


def _homes(count, volume, random):
    side = (count * volume / 3) ** 0.5
    return scattered(count, (0, 0, 1.5), (side, side, 4.5), 0.9, random)


def dance(seed, count=32, duration=20.0):
    """Each drone swings about its home on its own Lissajous figure, through those of the others."""
    random, (times, clock) = np.random.default_rng(seed), eased(duration)
    homes, sizes = (
        _homes(count, 3.0, random),
        random.uniform(0.6, 1, (count, 1, 3)) * [1.5, 1.5, 0.7],
    )
    swings = np.maximum((random.uniform(0.3, 0.7, (count, 1, 3)) * clock[-1] / np.pi).round(), 1)
    return following(
        times, homes[:, None] + sizes * np.sin(np.pi * swings * clock[:, None] / clock[-1])
    )


def zigzags(seed, count=32, duration=20.0):
    """Straight lines with sharp corners, at up to the top speed, from each home and back to it."""
    random, times = np.random.default_rng(seed), np.linspace(0, duration, round(duration / 2.5) + 1)
    steps = random.uniform(-1, 1, (count, len(times), 3)) * [1.6, 1.6, 0.7]
    steps[:, [0, -1]] = 0.0
    return following(times, _homes(count, 6.0, random)[:, None] + steps)


def through_the_middle(count=16, body=DRONE, height=1.5):
    """All cross a ring at the same time, and come back."""
    starts, goals = ring(count, radius := max(3.0, 0.12 * count), height)
    times, clock = eased(4 * radius + 6)
    way = (1 - np.cos(2 * np.pi * clock / clock[-1]))[:, None] / 2
    return following(times, starts[:, None] + way * (goals - starts)[:, None], body)


def figure_of_eight(seed, count=6, body=ROVER):
    """Unicycles drive one lap, evenly spaced, so that they meet at its crossing."""
    random, (times, clock) = np.random.default_rng(seed), eased(30.0)
    angles = 2 * np.pi * (clock / clock[-1] + np.arange(count)[:, None] / count) + random.uniform(
        0.3, 0.6
    )
    return following(times, np.stack([3 * np.sin(angles), 1.5 * np.sin(2 * angles)], -1), body)


def racers(seed, count=16):
    """Quick drones, which only their thrust limits, cross a hall. They follow no reference."""
    random = np.random.default_rng(seed)
    starts, goals = (scattered(count, (-8, -8, 1), (8, 8, 5), 2.0, random) for _ in range(2))
    return Scenario(robots=fleet(starts, goals, **RACER))
