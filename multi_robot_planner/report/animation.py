"""Animated GIFs: a fleet from above, or a show as its audience sees it."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..runtime.arrays import Array
from .audience import NIGHT, draw_lights
from .footage import Footage
from .scene import draw_bodies, draw_moving, draw_scene

_FRAMES, _SHOW_FRAMES = 80, 120
_DELAYS = 40, 120  # ms a frame: viewers ignore less, and more looks jerky
_LONGEST_HOLD = 1500  # ms for which a formation is shown
_COLOURS = 64


def animate(footage: Footage, out: io.BytesIO) -> None:
    """What stands still is drawn once."""
    is_show = footage.is_show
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
    axes.figure.set_facecolor(NIGHT)
    axes.set_axis_off()
    update = draw_lights(axes, footage, frames)
    for artist in update(0):
        artist.set_animated(True)
    return update
