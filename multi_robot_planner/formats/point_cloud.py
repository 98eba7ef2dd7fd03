"""Point clouds from PCD, PLY, NumPy and plain text files. Each point becomes a small sphere."""

from __future__ import annotations

import io
import re
from pathlib import Path

import lzf
import numpy as np

from ..geometry.shapes import shape_rows
from ..model.obstacles import ShapeSet, digest_of
from ..model.validation import LARGEST, number
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from .grid import MOST_SHAPES
from .sheet import read_sheet
from .table import Layout, find_header
from .text import MEGABYTE, MESH, decoded, read_bytes
from .units import LENGTH

_LARGEST_FILE = 512 * MEGABYTE
_COMPRESSED = "binary_compressed"
_POINTS = Layout(dict.fromkeys("xyz", LENGTH), {})
_SURFACES = "face", "tristrips"  # the elements of a PLY file that make it a mesh
_Field = tuple[str, str, int]  # a name, a NumPy type and a repeat
_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}


def read_point_cloud(path: Path, radius: float) -> ShapeSet:
    """Points that are not finite, which is how sensors mark a miss, are left out."""
    radius = number("radius", radius, 0.0, 1e3)
    readers = {".pcd": _pcd, ".ply": _ply, ".npy": _npy}
    try:
        points = readers.get(path.suffix.lower(), _plain)(path)
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        IndexError,
        TypeError,
        EOFError,
        OverflowError,
        MemoryError,
    ) as error:
        raise InputError(f"{path} is not a valid point cloud: {error}", "file") from None
    if len(points) > MOST_SHAPES:
        raise InputError(f"{path} has more than {MOST_SHAPES:,} points", "file")
    points = points[np.isfinite(points).all(1)]
    if not len(points) or np.abs(points).max() > LARGEST:
        raise InputError(f"{path} has no finite points, or some beyond {LARGEST:g} m", "file")
    label = f"the point cloud {path.name}"
    return ShapeSet(
        label, shape_rows(points, ball=radius), path.resolve(), radius, digest_of(points)
    )


def _npy(path: Path) -> Array:
    points = np.load(io.BytesIO(read_bytes(path, _LARGEST_FILE)), allow_pickle=False)
    if not isinstance(points, np.ndarray) or points.ndim != 2 or points.shape[1] < 3:
        raise ValueError("expected an array of shape (n, 3)")
    return points[:, :3].astype(float)


def _plain(path: Path) -> Array:
    """Its other columns, such as colours and normals, say nothing of where a point is."""
    sheet, columns = read_sheet(path, _LARGEST_FILE), [0, 1, 2]
    if find_header(sheet, _POINTS, "xyz") is not None:
        sheet.convert(dict.fromkeys(columns := sheet.columns("xyz"), LENGTH))
    return sheet.numbers(columns, finite=False)


def _split(path: Path, last_line: bytes) -> tuple[list[list[str]], bytes]:
    data = read_bytes(path, _LARGEST_FILE)
    if (end := re.search(rb"(?m)^" + last_line + rb"[^\n]*\n", data[:65536])) is None:
        raise ValueError(f"its header has no {last_line.decode()} line")
    lines = decoded(data[: end.end()]).splitlines()
    return [words for line in lines if (words := line.split())], data[end.end() :]


def _records(body: bytes, fields: list[_Field], count: int, encoding: str) -> Array:
    """x, y and z of `count` records."""
    names = [name for name, _, _ in fields]
    if not {"x", "y", "z"} <= set(names):
        raise ValueError("it has no x, y and z fields")
    if not 0 < count <= MOST_SHAPES:
        raise ValueError(f"it must have 1 to {MOST_SHAPES:,} points, not {count}")
    wanted = [names.index(axis) for axis in "xyz"]
    if encoding != "ascii":
        # Compressed, it is one record, in which each field holds the values of all points.
        each, records = (count, 1) if encoding == _COMPRESSED else (1, count)
        layout = np.dtype(
            [(f"f{k}", kind, (each, repeat)) for k, (_, kind, repeat) in enumerate(fields)]
        )
        if encoding == _COMPRESSED:
            body = _unpacked(body, layout.itemsize)
        table = np.frombuffer(body, layout, records)
        with np.errstate(invalid="ignore"):  # a miss may be a signalling NaN
            return np.column_stack([table[f"f{k}"][..., 0].ravel() for k in wanted]).astype(float)
    columns = np.cumsum([0, *(repeat for _, _, repeat in fields)])[wanted].tolist()
    lines = [line for line in decoded(body).splitlines() if line.strip()][:count]
    if len(lines) < count:
        raise ValueError(f"it ends after {len(lines)} of {count} points")
    return np.loadtxt(lines, usecols=columns, ndmin=2)


def _unpacked(body: bytes, size: int) -> bytes:
    """From two lengths, packed and unpacked, and then LZF data."""
    packed, stated = np.frombuffer(body, "<u4", 2).tolist()
    if size > _LARGEST_FILE:
        raise ValueError(f"it unpacks to more than {_LARGEST_FILE // MEGABYTE} MB")
    if stated != size:
        raise ValueError(f"its header describes {size:,} bytes, and its data {stated:,}")
    if not 0 < packed <= len(body) - 8:
        raise ValueError(f"it ends after {len(body) - 8:,} of {packed:,} compressed bytes")
    if (data := lzf.decompress(body[8 : 8 + packed], size)) is None or len(data) != size:
        raise ValueError("its compressed data are damaged")
    return bytes(data)


def _pcd(path: Path) -> Array:
    lines, body = _split(path, b"DATA")
    header = {words[0]: words[1:] for words in lines}
    if (encoding := header["DATA"][0]) not in ("ascii", "binary", _COMPRESSED):
        raise ValueError(f"DATA must be ascii, binary or {_COMPRESSED}, not {encoding[:40]}")
    repeats = header.get("COUNT", ["1"] * len(header["FIELDS"]))
    described = zip(header["FIELDS"], header["TYPE"], header["SIZE"], repeats, strict=True)
    fields = [
        (name, f"<{kind.lower()}{size}", int(repeat))
        for name, kind, size, repeat in described
        if (name, encoding) != ("_", _COMPRESSED)  # padding is not stored
    ]
    return _records(body, fields, int(header["POINTS"][0]), encoding)


def _ply(path: Path) -> Array:
    lines, body = _split(path, b"end_header")
    encoding = {words[0]: words[1:] for words in lines}["format"][0]
    elements = [k for k, words in enumerate(lines) if words[0] in ("element", "end_header")]
    if lines[elements[0]][1] != "vertex":
        raise ValueError("its first element is not the vertices")
    if any(lines[k][1] in _SURFACES and int(lines[k][2]) for k in elements[:-1]):
        raise InputError(f"{path} has faces, so it is {MESH}", "file")
    order = ">" if encoding == "binary_big_endian" else "<"
    fields = [
        (words[2], order + np.dtype(_PLY_TYPES.get(words[1], words[1])).str[1:], 1)
        for words in lines[elements[0] : elements[1]]
        if words[0] == "property"
    ]
    return _records(body, fields, int(lines[elements[0]][2]), encoding)
