"""Skybrush's zipped CSV: a file of times, places and colours for each drone."""

from __future__ import annotations

import io
import logging
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from ..certify.samples import line_contacts
from ..model.arrays import Array
from ..model.errors import InputError, NoPlanError
from ..model.lights import lights
from ..model.names import file_name
from ..model.pieces import Pieces
from ..model.plan import Plan
from ..model.problem import Problem
from .text import MEGABYTE, read_bytes, to_text

HEADER = "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n"
_ROW, _DECIMALS = "%d,%.6f,%.6f,%.6f,%d,%d,%d\n", 6
_RATES = (4, 5, 8, 10, 20, 25, 50, 100, 200)  # Hz, which divide a second into whole milliseconds
_FASTEST = 1000  # Hz
_MOST_SAMPLES = 20_000_000
_LARGEST_ZIP, _LARGEST_UNPACKED, _MOST_FILES = 512 * MEGABYTE, 1024 * MEGABYTE, 50_000
_QUICKEST = 1  # the level of compression

_log = logging.getLogger(__name__)


def show_zip(plan: Plan, problem: Problem | None, rate: float | None) -> bytes:
    """With a problem, straight lines between the samples are proved clear.

    Without a `rate`, it is the lowest from 4 Hz on at which they are.
    """
    drones = np.arange(len(plan)) if problem is None else np.flatnonzero(~problem.unicycle)
    if not len(drones):
        raise InputError("the skybrush format is for flying robots, and these are all unicycles")
    if len(drones) < len(plan):
        _log.warning("Unicycles get no skybrush file; export them as csv.")
    if rate is not None and rate > _FASTEST:
        raise InputError(f"Skybrush counts in milliseconds, so --rate must be at most {_FASTEST}")
    stamps, poses = _clear_samples(plan, problem, _RATES if rate is None else (rate,))
    colours = lights(problem.formations if problem else (), plan, stamps / 1000).round()
    out, names = io.BytesIO(), list(plan)
    with zipfile.ZipFile(out, "w") as archive:
        for i in drones.tolist():
            rows = np.column_stack([stamps, poses[:, i, :3] + 0.0, colours[:, i]])
            entry = zipfile.ZipInfo(f"{file_name(names[i])}.csv")  # undated, so that it repeats
            entry.external_attr = 0o644 << 16
            text = HEADER + _ROW * len(rows) % tuple(rows.ravel().tolist())
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED, _QUICKEST)
    return out.getvalue()


def _clear_samples(
    plan: Plan, problem: Problem | None, rates: tuple[float, ...]
) -> tuple[Array, Array]:
    """Times in ms, and every robot's pose at each."""
    cause = ""
    for rate in rates:
        count = max(math.ceil(plan.duration * rate - 1e-9), 1) + 1
        if count * len(plan) > _MOST_SAMPLES:
            break
        stamps = (np.arange(count) * 1000 / rate).round()
        stamps[-1] = max(stamps[-1], math.ceil(1000 * plan.duration - 1e-6))
        poses = np.stack([way(stamps / 1000) for way in plan.values()], axis=1).round(_DECIMALS)
        tracks = poses.swapaxes(0, 1)
        lines = Pieces.in_step(
            np.diff(stamps) / 1000, np.stack([tracks[:, :-1], tracks[:, 1:]], axis=2)
        )
        if problem is None or not (found := line_contacts(problem, lines)):
            if cause:
                _log.warning("Sampled at %g Hz, since %s.", rate, cause)
            return stamps, poses
        cause = f"on straight lines between samples at {rate:g} Hz, {found[0]}"
    if not cause:
        raise InputError(f"more than {_MOST_SAMPLES:,} samples; lower --rate")
    remedy = "raise --rate, or leave it out" if len(rates) == 1 else "plan with a margin"
    raise NoPlanError(f"{cause}; {remedy}")


def unzipped(path: Path) -> Iterator[tuple[str, str, str]]:
    """The stem, a name for messages, and the text of each CSV file in a zip."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path, _LARGEST_ZIP))) as archive:
            entries = [each for each in archive.infolist() if _is_content(each)]
            if (
                len(entries) > _MOST_FILES
                or sum(each.file_size for each in entries) > _LARGEST_UNPACKED
            ):
                most = f"{_MOST_FILES:,} files or {_LARGEST_UNPACKED // MEGABYTE} MB"
                raise InputError(f"{path} unpacks to more than {most}")
            for entry in entries:
                name, source = PurePosixPath(entry.filename), f"{path}/{entry.filename}"
                if name.suffix.lower() == ".csv":
                    yield name.stem, source, to_text(archive.read(entry), source)
                else:
                    _log.warning("%s is no CSV file, and is not checked.", source)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is not a zip file that can be read: {error}") from None


def _is_content(entry: zipfile.ZipInfo) -> bool:
    """As opposed to a folder, or to what macOS adds."""
    parts = PurePosixPath(entry.filename).parts or ("",)
    return not (
        entry.is_dir() or parts[0] == "__MACOSX" or parts[-1].startswith(("._", ".DS_Store"))
    )
