"""Writing files so that a failure leaves the old ones as they were."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]

_WRITERS = 8  # files that wait for the disk at once
PICTURES = (".png", ".svg", ".pdf", ".jpg", ".gif")
_TELLING_SUFFIXES = (
    *(".csv", ".tsv", ".xlsx", ".xls", ".ods", ".zip", ".skyc", ".json", ".html"),
    *PICTURES,
)


def refuse_misnamed(path: Path | None, what: str, *suffixes: str, hint: str = "") -> None:
    """A name that promises another format would mislead whatever opens the file."""
    if path and (suffix := path.suffix.lower()) in _TELLING_SUFFIXES and suffix not in suffixes:
        raise InputError(f"{path} would hold {what}; end its name in {suffixes[0]}{hint}")


def write_file(path: PathLike, content: str | bytes) -> None:
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write drafts of all, making folders if need be, and only then put each in its place."""
    drafts: dict[Path, Path] = {}
    try:
        with ThreadPoolExecutor(_WRITERS) as writers:
            written: dict[Path, Future[None]] = {}
            for path, content in contents.items():
                data = content.encode() if isinstance(content, str) else content
                if path.exists() and not path.is_file():  # a pipe or a device; a folder fails here
                    path.write_bytes(data)
                    continue
                target = Path(os.path.realpath(path))
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = draft = target.with_name(f".mrp-{os.urandom(6).hex()}.tmp")
                if len(contents) > _WRITERS:
                    written[path] = writers.submit(_write_draft, draft, data, target)
                else:
                    _write_draft(draft, data, target)
            for path in written:
                written[path].result()
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, ValueError) as error:  # the second for a name that this system cannot spell
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from error
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()


def _write_draft(draft: Path, data: bytes, target: Path) -> None:
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)


def numbers_json(value: object) -> bytes:
    """Finite numbers, perhaps in contiguous arrays, with all their digits, and quickly."""
    import orjson  # planning alone does not need it

    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
