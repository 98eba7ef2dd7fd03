"""Animated GIFs: a fleet from above, or a show as its audience sees it."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from PIL import Image

from ..model.arrays import Array
from .footage import Footage
from .scene import draw_bodies, draw_moving, draw_scene

_FRAMES, _SHOW_FRAMES = 80, 120
_DELAYS = 40, 120  # ms a frame: viewers ignore less, and more looks jerky
_LONGEST_HOLD = 1500  # ms for which a formation is shown
_NIGHT, _UNLIT = "#0b1026", 0.22  # the sky, and the grey of a drone whose light is off
_ELEVATION = math.radians(12)
_LIGHT, _LEAST_LIGHT = 0.65, 0.006  # of a drone's diameter, and of the picture's width
_COLOURS = 64


def animate(footage: Footage, out: io.BytesIO) -> None:
    """What stands still is drawn once."""
    is_show = bool(footage.problem.formations) and not footage.problem.planar.all()
    figure = Figure(figsize=(6, 5), dpi=90, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.add_subplot()
    title = axes.set_title(f"{footage.title}\n", color="0.85" if is_show else "k", animated=True)
    frames = footage.frames(_SHOW_FRAMES if is_show else _FRAMES)
    update = (_from_the_audience if is_show else _from_above)(axes, footage, frames)
    canvas.draw()
    background, images = canvas.copy_from_bbox(figure.bbox), []
    for k, frame in enumerate(frames):
        canvas.restore_region(background)
        title.set_text(f"{footage.title}\nt = {footage.times[frame]:.1f} s")
        for artist in (*update(k), title):
            figure.draw_artist(artist)
        image = Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(_COLOURS, Image.Quantize.FASTOCTREE))
    delay = float(np.clip(1000 * np.ptp(footage.times) / len(frames), *_DELAYS))
    delays = np.full(len(frames), delay)
    for begin, end in footage.spans:  # so that a short hold in a long show can be seen
        nearest = np.abs(footage.times[frames] - (begin + end) / 2).argmin()
        delays[nearest] = min(max(1000 * (end - begin), delay), _LONGEST_HOLD)
    images[0].save(
        out, "GIF", save_all=True, append_images=images[1:], duration=delays.tolist(), loop=0
    )


def _from_above(axes: Any, footage: Footage, frames: Array) -> Callable[[int], list[Any]]:
    draw_scene(axes, footage, 1, strength=0.3)
    bodies = draw_bodies(axes, footage, 0)
    bodies.set_animated(True)

    def update(k: int) -> list[Any]:
        bodies.set_offsets(footage.positions[frames[k], :, :2])
        return [draw_moving(axes, footage, 1, footage.times[frames[k]]), bodies]

    return update


def _from_the_audience(axes: Any, footage: Footage, frames: Array) -> Callable[[int], list[Any]]:
    right, front = footage.facing
    up = math.cos(_ELEVATION) * np.array([0.0, 0.0, 1.0]) - math.sin(_ELEVATION) * front
    positions = footage.positions[frames]
    places = positions @ np.array([right, up]).T
    low, high = places.min((0, 1)), places.max((0, 1))
    size = np.maximum(2 * _LIGHT * footage.problem.radius, _LEAST_LIGHT * (high - low).max())
    border = 2 * size.max()
    axes.figure.set_facecolor(_NIGHT)
    axes.set(
        xlim=(low[0] - border, high[0] + border),
        ylim=(low[1] - border, high[1] + border),
        aspect="equal",
    )
    axes.set_axis_off()
    lights = EllipseCollection(
        size,
        size,
        0.0,
        units="xy",
        offsets=places[0],
        offset_transform=axes.transData,
        linewidths=0,
        animated=True,
    )
    axes.add_collection(lights, autolim=False)
    colours = np.maximum(footage.lights(frames) / 255, _UNLIT)

    def update(k: int) -> list[Any]:
        order = np.argsort(positions[k] @ front) if np.ptp(size) == 0 else slice(None)
        lights.set(offsets=places[k, order], facecolor=colours[k, order].clip(0, 1))
        return [lights]

    return update
