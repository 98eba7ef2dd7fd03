"""Tables that keep their numbers, with a template for how each cell shows them."""

import math
import string
from dataclasses import dataclass, field

MISSED = "**MISSED**"
SOLVED, FLOWN = "{solved}/{tried}", "{flown}/{flights}"
TIMES = {"Median": "{median:time}", "Slowest": "{slowest:time}"}
TARGET = "{limit:time}: {met:verdict}"


def span(seconds):
    unit, size = (
        ("s", 1) if seconds >= 0.9995 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    )
    return f"{seconds / size:.3g} {unit}"


class _Formatter(string.Formatter):
    def format_field(self, value, spec):
        if spec == "verdict":
            return "met" if value else MISSED
        value = float(value) if spec and isinstance(value, str) else value
        return span(value) if spec == "time" else format(value, spec)


def filled(template, values):
    """As `str.format`, with the specs `time` and `verdict`. Empty if a value is missing."""
    try:
        return _Formatter().vformat(template, (), values)
    except KeyError:
        return ""


def _plain(value):
    """As JSON can hold it, which has no infinity."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else str(value)
    return value


@dataclass
class Table:
    """`title` heads the rows' names, and `columns` has a template for each other heading."""

    title: str
    columns: dict[str, str]
    rows: list[dict] = field(default_factory=list)

    def add(self, name, *cells, **values):
        """`cells` are templates for a row that differs from the rest. None is no value."""
        values = {key: _plain(value) for key, value in values.items() if value is not None}
        self.rows.append({"name": str(name), **values, **({"cells": list(cells)} if cells else {})})

    def markdown(self):
        header = [self.title, *self.columns]
        lines = [header, ["---"] * len(header)]
        for row in self.rows:
            templates = row.get("cells", self.columns.values())
            lines.append([row["name"], *(filled(template, row) for template in templates)])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    @property
    def has_miss(self):
        return MISSED in self.markdown()


def checklist(title):
    """A table of unlike measurements, in which each row gives its two templates."""
    return Table(title, {"Measured": "", "Target": ""})
