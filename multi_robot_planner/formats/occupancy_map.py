"""Nav2 occupancy maps. Whatever is not known to be free is blocked, the outside included."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from ..geometry.shapes import COS, ENDLESS, SIN, TALL, shape_rows
from ..model.obstacles import ShapeSet, digest_of
from ..model.validation import number, point, positive
from ..runtime.arrays import Array
from ..runtime.errors import InputError, unknown
from .document import Table, parse_document
from .grid import MOST_CELLS, MOST_SHAPES, rectangles
from .text import MEGABYTE, read_bytes, read_text

_MODES = ("trinary", "scale", "raw")
_UNKNOWN_GREY = 205  # as map_saver writes it; Humble's own free_thresh would reload it as free


def read_map(path: Path) -> ShapeSet:
    """As in Nav2, other keys are ignored."""
    document = parse_document(read_text(path), str(path))
    with document.locate_errors():
        resolution = positive("resolution", document.number("resolution"))
        x, y, yaw = (*point("origin", document.numbers("origin")), 0.0)[:3]
        blocked = _blocked(document, *_pixels(path.parent / document.text("image")))
        cells = rectangles(np.pad(blocked[::-1], 1, constant_values=True)) - 1.0
        if len(cells) > MOST_SHAPES:
            raise InputError(f"the map breaks into more than {MOST_SHAPES:,} rectangles", "image")
    cos, sin = math.cos(yaw), math.sin(yaw)
    centres = (cells[:, :2] + cells[:, 2:]) * (resolution / 2) @ [[cos, sin], [-sin, cos]] + (x, y)
    halves = np.column_stack(
        [(cells[:, 2:] - cells[:, :2]) * (resolution / 2), np.full(len(cells), TALL)]
    )
    rows = shape_rows(np.pad(centres, ((0, 0), (0, 1))), halves)
    rows[:, COS], rows[:, SIN] = cos, sin
    height, width = np.multiply(blocked.shape, resolution)
    inside = x, y, cos, sin, width, height, resolution / 2
    return ShapeSet(
        f"a blocked or unknown part of the map {path.name}",
        np.vstack([rows, _outside(*inside)]),
        path.resolve(),
        digest=digest_of(np.array([x, y, yaw, resolution, *blocked.shape]), np.packbits(blocked)),
    )


def _outside(
    x: float, y: float, cos: float, sin: float, width: float, height: float, gap: float
) -> Array:
    """Four endless walls round the map, so that no place beyond it is free.

    Their faces are coarsely rounded, so they begin a `gap` out, within the ring of blocked cells.
    """
    far = ENDLESS + gap
    local = np.array(
        [
            (-far, height / 2),
            (width + far, height / 2),
            (width / 2, -far),
            (width / 2, height + far),
        ]
    )
    centres = np.pad(local @ [[cos, sin], [-sin, cos]] + (x, y), ((0, 0), (0, 1)))
    rows = shape_rows(centres, np.array([ENDLESS, ENDLESS, TALL]))
    rows[:, COS], rows[:, SIN] = cos, sin
    return rows


def _pixels(path: Path) -> tuple[Array, Array]:
    """Grey levels from 0 to 255, and where the image is opaque."""
    data = read_bytes(path, 512 * MEGABYTE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(data), formats=("PNG", "PPM", "BMP"))
        if image.width * image.height > MOST_CELLS:
            raise Image.DecompressionBombError
        image.load()  # an old NumPy would swallow its error
        if image.mode.startswith("I"):
            return np.asarray(image) / np.float32(257), np.array(True)
        if image.mode == "L" and "transparency" not in image.info:
            return np.asarray(image), np.array(True)
        colours = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise InputError(f"{path} has more than {MOST_CELLS:,} cells", "image") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path} is not a whole PGM, PNG or BMP image", "image") from None
    return colours[..., :3].mean(2, dtype=np.float32), colours[..., 3] == 255


def _blocked(document: Table, grey: Array, opaque: Array) -> Array:
    mode = document.text("mode").lower() if "mode" in document else "trinary"
    if mode not in _MODES:
        raise InputError(unknown("mode", mode, _MODES), "mode")
    free_below = number("free_thresh", document.number("free_thresh"), 0.0, 1.0)
    if number("occupied_thresh", document.number("occupied_thresh"), 0.0, 1.0) < free_below:
        raise InputError("occupied_thresh is below free_thresh", "occupied_thresh")
    if mode == "raw":
        free = (grey == 0) | (grey < 100 * free_below)
    elif document.flag("negate"):
        free = grey < 255 * free_below
    else:
        free = (grey > 255 * (1 - free_below)) & (np.abs(grey - np.float32(_UNKNOWN_GREY)) > 0.5)
    return np.asarray(~(free & opaque))
