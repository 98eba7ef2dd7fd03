"""Turning files, however they were saved, into text and numbers."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from bs4.dammit import UnicodeDammit

from ..runtime.errors import InputError
from ..runtime.files import PathLike

MEGABYTE = 1 << 20
LARGEST_FILE = 32 * MEGABYTE

MESH = "a mesh, which is not read; give boxes, or points on its surface as a point_cloud"
_UNREAD_FORMATS = {
    ".skyc": "a compiled Skybrush show, which is not read; export it as zipped CSV",
    **dict.fromkeys((".stl", ".obj", ".gltf", ".glb", ".dae", ".fbx"), MESH),
    **dict.fromkeys((".svg", ".dxf"), "a drawing, which is not read; give a table of its points"),
    **dict.fromkeys((".las", ".laz", ".e57"), "a laser scan, which is not read; save it as PCD"),
    **dict.fromkeys((".kml", ".kmz", ".gpx"), "in latitude and longitude, which are not read"),
    **dict.fromkeys(
        (".bag", ".db3", ".mcap"), "a ROS recording; give it to `mrp check`, after its scenario"
    ),
    **dict.fromkeys((".pdf", ".docx"), "a document, which is not read; save its table as CSV"),
}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def read_bytes(path: PathLike, limit: int = LARGEST_FILE) -> bytes:
    chunks, size = [], 0
    try:
        with open(path, "rb") as file:
            while size <= limit and (chunk := file.read(4 * MEGABYTE)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit // MEGABYTE} MB")
    return b"".join(chunks)


def read_start(path: Path, size: int) -> bytes:
    """The first bytes, to tell a file's kind by. None of a pipe, which can be read only once."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def read_text(path: PathLike, limit: int = LARGEST_FILE) -> str:
    """A file's text, with every line ending in a plain newline."""
    refuse_unread_format(path)
    return to_text(read_bytes(path, limit), path)


def refuse_unread_format(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in _UNREAD_FORMATS:
        raise InputError(f"{path} ({suffix[1:].upper()}) is {_UNREAD_FORMATS[suffix]}")


def decoded(data: bytes) -> str:
    """By its byte order mark if it has one; or else as UTF-8, or else as Windows-1252."""
    if not data:  # of which the library would warn
        return ""
    return UnicodeDammit(data, user_encodings=("utf-8", "windows-1252")).unicode_markup or ""


def to_text(data: bytes, path: PathLike) -> str:
    text = decoded(data).lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def to_number(key: str, value: object) -> float:
    """The finite decimal number that a piece of text spells."""
    if not isinstance(value, str):
        raise InputError(f"{key} must be a number, not {described(value)}", key)
    text = value.strip().replace("\u2212", "-")
    if len(text) < 400 and _NUMBER.fullmatch(text):
        return float(text)
    hint = "; write a decimal point" if _NUMBER.fullmatch(text[:400].replace(",", ".", 1)) else ""
    raise InputError(f"{key} must be a finite number, not {described(value)}{hint}", key)


def described(value: object) -> str:
    if isinstance(value, str):
        return repr(value[:40]) if value else "empty"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return "null" if value is None else "a mapping"
