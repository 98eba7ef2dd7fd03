"""A table's headings, and the units that they name."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from ..runtime.errors import InputError

LENGTH, TIME, ANGLE = "m", "s", "rad"


class Unit(NamedTuple):
    """It is `times / over` of the SI unit. Dividing keeps 15 cm at exactly 0.15 m."""

    si: str
    times: float = 1.0
    over: float = 1.0


_SPELLINGS = {
    "m|met(er|re)s?": Unit(LENGTH),
    "dm": Unit(LENGTH, 1, 10),
    "cm|centimet(er|re)s?": Unit(LENGTH, 1, 100),
    "mm|millimet(er|re)s?": Unit(LENGTH, 1, 1000),
    "km|kilomet(er|re)s?": Unit(LENGTH, 1000),
    "in|inch(es)?": Unit(LENGTH, 254, 10_000),
    "ft|feet|foot": Unit(LENGTH, 3048, 10_000),
    "s|secs?|seconds?": Unit(TIME),
    "ms|msec|milliseconds?": Unit(TIME, 1, 1000),
    "min": Unit(TIME, 60),
    "h": Unit(TIME, 3600),
    "rad|radians?": Unit(ANGLE),
    "°|º|deg|degrees?": Unit(ANGLE, math.pi, 180),
    "mps": Unit("m/s"),
    "kmh|kph": Unit("m/s", 1000, 3600),
    "mph": Unit("m/s", 1609.344, 3600),
}
_PER_TIME = re.compile(r"([^/_]+)[/_]([a-z]+)\^?([23]?)")
_BRACKETS = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]")
_SEPARATORS = re.compile(r"[\s_.-]+")
_LONGEST_HEADING = 200  # characters; a longer cell is somebody's note
_NO_UNIT = ("", "-", "1")


class Heading(NamedTuple):
    name: str
    unit: str = ""  # as it is written

    def conversion(self, si: str) -> Unit:
        """To the SI unit that the column must end in; "" is for a pure number."""
        if self.unit in _NO_UNIT:
            return Unit(si)
        if (unit := unit_named(self.unit)) is None or unit.si != si:
            fault = "unknown unit" if unit is None else "wrong unit"
            wanted = f"one that converts to {si}" if si else "none"
            raise InputError(f"{fault} {self.unit!r} for the column {self.name}; it takes {wanted}")
        return unit


def heading(cell: str) -> Heading:
    """`Start X (cm)`, `start x in cm` and `start_x_cm` are all start_x, in cm."""
    text = cell[:_LONGEST_HEADING].lower().strip(" #/").replace("²", "2").replace("³", "3")
    if bracketed := _BRACKETS.fullmatch(text):
        unit = bracketed[2].strip().removeprefix("in ").replace(" ", "")
        return Heading(_SEPARATORS.sub("_", bracketed[1]), unit)
    name = _SEPARATORS.sub("_", text)
    for cut in re.finditer("_in_|_?/_?|_", name):
        if cut.start() and unit_named(name[cut.end() :]):
            return Heading(name[: cut.start()], name[cut.end() :])
    return Heading(name)


def unit_named(text: str) -> Unit | None:
    if not (per := _PER_TIME.fullmatch(text)):
        return next((unit for form, unit in _SPELLINGS.items() if re.fullmatch(form, text)), None)
    above, below, power = unit_named(per[1]), unit_named(per[2]), int(per[3] or 1)
    if above is None or below is None or below.si != TIME:
        return None
    si = f"{above.si}/s" + (f"^{power}" if power > 1 else "")
    return Unit(si, above.times * below.over**power, above.over * below.times**power)
