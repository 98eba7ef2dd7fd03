"""A show as its audience sees it: lights in the night sky."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection

from ..runtime.arrays import Array
from .footage import Footage

NIGHT, _UNLIT = "#0b1026", 0.22  # the sky, and the grey of a drone whose light is off
_ELEVATION = math.radians(12)
_LIGHT, _LEAST_LIGHT = 0.65, 0.006  # of a drone's diameter, and of the picture's width


def draw_formation(axes: Any, footage: Footage, frame: int) -> None:
    axes.set_facecolor(NIGHT)
    draw_lights(axes, footage, np.array([frame]))(0)


def draw_lights(axes: Any, footage: Footage, frames: Array) -> Callable[[int], list[Any]]:
    """Gives a function that moves them to the k-th of the frames."""
    right, front = footage.facing
    up = math.cos(_ELEVATION) * np.array([0.0, 0.0, 1.0]) - math.sin(_ELEVATION) * front
    positions = footage.positions[frames]
    places = positions @ np.array([right, up]).T
    low, high = places.min((0, 1)), places.max((0, 1))
    size = np.maximum(2 * _LIGHT * footage.problem.radius, _LEAST_LIGHT * (high - low).max())
    border = 2 * size.max()
    axes.set(
        xlim=(low[0] - border, high[0] + border),
        ylim=(low[1] - border, high[1] + border),
        aspect="equal",
    )
    lights = EllipseCollection(
        size,
        size,
        0.0,
        units="xy",
        offsets=places[0],
        offset_transform=axes.transData,
        linewidths=0,
    )
    axes.add_collection(lights, autolim=False)
    colours = np.maximum(footage.lights(frames) / 255, _UNLIT)

    def update(k: int) -> list[Any]:
        order = np.argsort(positions[k] @ front) if np.ptp(size) == 0 else slice(None)
        lights.set(offsets=places[k, order], facecolor=colours[k, order].clip(0, 1))
        return [lights]

    return update
