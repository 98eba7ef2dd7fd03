"""A robot's name is any text. These are its spellings where text could be taken for more."""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from urllib.parse import quote

from ..runtime.errors import InputError

_ROS_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)", re.IGNORECASE)


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def file_name(name: str) -> str:
    """The name as the stem of a file that stays in its folder; odd characters become %XX."""
    stem = re.sub(
        r"^[ .-]|[^\w .-]|[ .]$",
        lambda odd: quote(odd[0], "").replace(".", "%2E").replace("-", "%2D"),
        name,
    )
    if _WINDOWS_DEVICE.match(stem):
        stem = f"%{ord(stem[0]):02X}{stem[1:]}"
    return stem if len(stem.encode()) < 200 else f"{stem[:40]}%{_digest(name)}"


def refuse_shared_files(names: Iterable[str]) -> None:
    """Windows and macOS take names that differ only in case for one file."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFD", name).casefold(), name)
        if other != name:
            raise InputError(
                f"the robots {other} and {name} would share one file on Windows and macOS, so that "
                "both could fly one path; rename one"
            )


def to_disk(name: str) -> str:
    """A file's name for this system. It is stored as UTF-8 if the locale cannot spell it."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode())
    return name


def from_disk(name: str) -> str:
    return name.encode(errors="surrogateescape").decode(errors="replace")


def ros_name(name: str) -> str:
    """The name as a ROS namespace or a Gazebo model. An unfit one is cleaned and given a hash."""
    if _ROS_NAME.fullmatch(name) and name not in ("fleet", "world"):
        return name
    return "_".join(["robot", *re.findall(r"[A-Za-z0-9]+", name[:30]), _digest(name)])


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
