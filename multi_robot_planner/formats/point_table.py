"""Tables of points: waypoints, formations and goals. Skybrush's static CSV serves for each."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ..model.mission import MOST_POINTS, Colour, to_colour
from ..model.validation import point
from ..runtime.arrays import Point
from ..runtime.errors import InputError, counted
from .document import Table, to_numbers
from .sheet import Sheet, is_number, read_sheet
from .table import COLOURS, Layout, coordinates, entries, no_header, read_header, use_header
from .units import LENGTH, Heading

ROBOT_COLUMN = "(robot|drone|uav|agent|vehicle)(_?(name|id|no|nr))?"
GOAL_COLUMN = r"(?=.*?(?P<axis>[xyz]))(?:(?:g|goal_?|to_|end_|target_)[xyz]|[xyz]_?(?:1|goal|end))"
START_COLUMNS = {r"(?:s|start_?|from_)([xyz])": r"start_\1", r"([xyz])_?(?:0|start)": r"start_\1"}
LABELS = ("robot", "order", "name", "id")
POINTS = Layout(
    {**dict.fromkeys(LABELS), **dict.fromkeys("xyz", LENGTH), **dict.fromkeys(COLOURS, "")},
    {
        ROBOT_COLUMN: "robot",
        "seq|sequence|index|number|no|nr|step|wp|waypoint|point": "order",
        "alt|altitude|height": "z",
        GOAL_COLUMN: r"\g<axis>",
    },
)

_WHITE = (255, 255, 255)
# Without a header, by the number of cells.
_BARE = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    4: ("name", "x", "y", "z"),
    6: ("x", "y", "z", *COLOURS),
    7: ("name", "x", "y", "z", *COLOURS),
}


def read_point_table(path: Path, layout: Layout, most: int = MOST_POINTS) -> list[Table]:
    """A row has its place under `at`, any `colour`, and the layout's other columns."""
    sheet = read_sheet(path)
    has_goals = "goal_x" in layout.units and read_header(sheet, layout, ("goal_x", "goal_y"))
    if not (has_goals or read_header(sheet, layout, "xy")):
        use_header(sheet, layout, _bare_header(sheet, "time" in layout.units))
    if not sheet.rows:
        raise sheet.error(1, "the file has no points")
    if len(sheet.rows) > most:
        raise sheet.error(sheet.rows[most][0], f"more than {most:,} points")
    rows, prefix = list(entries(sheet, layout)), "goal_" * has_goals
    for row in rows:
        with row.locate_errors():
            row["at"] = point("a point", to_numbers("x", coordinates(row, prefix) or []))
            if any(part in row for part in COLOURS):
                row["colour"] = to_colour([row.number(part) for part in COLOURS])
    return rows


def read_formation(path: Path) -> tuple[list[Point], list[Colour]]:
    """There are no colours unless some row has one. Then a row without is white."""
    rows = read_point_table(path, POINTS)
    for key in LABELS:
        if all(row.get(key, "").isdecimal() for row in rows):
            rows = [row for _, _, row in sorted((float(row[key]), row.line, row) for row in rows)]
    refuse_miscounted(rows, LABELS)
    has_colours = any("colour" in row for row in rows)
    return [row["at"] for row in rows], [row.get("colour", _WHITE) for row in rows if has_colours]


def refuse_miscounted(rows: Sequence[Table], keys: Iterable[str]) -> None:
    """Numbers that label rows must count them. Any others may mean more than a label does."""
    for key in keys:
        due = None
        for row in (row for row in rows if is_number(row.get(key, ""))):
            label = row[key]
            if not (label.isdecimal() and len(label) < 10) or due not in (None, int(label)):
                with row.locate_errors():
                    raise InputError(
                        f"the {key} {label[:20]} does not count the rows up in steps of 1; number "
                        "them so, or head the column with what it means, or delete it"
                    )
            due = int(label) + 1


def robots_named(labels: Iterable[str], names: Sequence[str]) -> dict[str, str]:
    """The robot that each label stands for, where there is just one.

    `Robot 01` stands for robot_1, and so does `1`.
    """

    def plain(text: str) -> str:
        return re.sub(
            r"[\W_]+|(?<![0-9])0+(?=[0-9])", "", unicodedata.normalize("NFC", text).casefold()
        )

    def last_number(text: str) -> str:
        return plain("".join(re.findall("[0-9]+$", text)))

    found, labels = dict[str, str](), set(labels)
    spellings: list[Callable[[str], str]] = [last_number, plain, str]
    for spelling in spellings:
        counts = Counter(map(spelling, names))
        known = {spelling(name): name for name in names if counts[spelling(name)] == 1}
        keys = {label: label if spelling is str else plain(label) for label in labels}
        found |= {label: known[key] for label, key in keys.items() if key and key in known}
    return found


def _bare_header(sheet: Sheet, may_have_times: bool) -> list[Heading]:
    sheet.drop_comments()
    if sheet.rows and not any(map(is_number, sheet.rows[0][1])):
        raise no_header(sheet, "x, y, z")
    line, widest = max(sheet.rows, key=lambda row: len(row[1]), default=(1, ["", ""]))
    if len(widest) not in _BARE:
        found = counted(len(widest), "value")
        cause = f"expected x, y, z, perhaps after a name and before R, G, B; found {found}"
        raise sheet.error(line, cause)
    firsts = [cells[0] for _, cells in sheet.rows]
    are_names = all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    is_unclear = len(widest) > 3 if may_have_times else len(widest) == 4 and not are_names
    if is_unclear and all(map(is_number, firsts)):
        cause = f"{len(widest)} numbers in a row are ambiguous; add a header with x, y and z"
        raise sheet.error(line, cause)
    return [Heading(name) for name in _BARE[len(widest)]]
