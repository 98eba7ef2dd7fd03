"""Type names for arrays and points."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Point = tuple[float, ...]  # two or three coordinates, as the user gave them
Vec = tuple[float, float, float]
