"""Headings, which repeat every full turn."""

import math
from typing import TypeVar

from ..runtime.arrays import Array
from ..runtime.compiled import inner

Angle = TypeVar("Angle", float, Array)


def shortest_turn(angle: Angle) -> Angle:
    """The same direction, from -π up to π."""
    return (angle + math.pi) % math.tau - math.pi


wrapped = inner(shortest_turn)  # for compiled code
