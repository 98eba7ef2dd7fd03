"""The CSV files in a zip."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ..runtime.errors import InputError
from .text import MEGABYTE, read_bytes, to_text

_LARGEST_ZIP, _LARGEST_UNPACKED, _MOST_FILES = 512 * MEGABYTE, 1024 * MEGABYTE, 50_000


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
                if name.suffix.lower() != ".csv":
                    raise InputError(f"{source} is no CSV file, so it cannot be checked; remove it")
                yield name.stem, source, to_text(archive.read(entry), source)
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
