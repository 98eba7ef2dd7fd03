"""A robot's name is any text. These are its spellings where text could be taken for more."""

from __future__ import annotations

import hashlib
import re
from urllib.parse import quote

_ROS_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def file_name(name: str) -> str:
    """The name as the stem of a file that stays in its folder; odd characters become %XX."""
    stem = re.sub(
        r"^[ .-]|[^\w .-]|[ .]$",
        lambda odd: quote(odd[0], "").replace(".", "%2E").replace("-", "%2D"),
        name,
    )
    return stem if len(stem.encode()) < 200 else f"{stem[:40]}%{_digest(name)}"


def ros_name(name: str) -> str:
    """The name as a ROS namespace or a Gazebo model. An unfit one is cleaned and given a hash."""
    if _ROS_NAME.fullmatch(name) and name not in ("fleet", "world"):
        return name
    return "_".join(["robot", *re.findall(r"[A-Za-z0-9]+", name[:30]), _digest(name)])


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
