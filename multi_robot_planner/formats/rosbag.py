"""Opening a ROS recording without ROS."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..runtime.errors import InputError

if TYPE_CHECKING:
    from rosbags.highlevel import AnyReader
    from rosbags.interfaces import Connection

PACKAGE = "multi_robot_planner"
SUFFIXES = (".mcap", ".db3", ".bag")
_INDEX = "metadata.yaml"
_MOST_MESSAGES = 3_000_000


def is_recording(path: Path) -> bool:
    return bool(_parts(path))


def _parts(path: Path) -> list[Path]:
    """A recorder that is killed writes no index, and leaves only its files."""
    if path.name == _INDEX:
        return [path.parent]
    if not os.path.isdir(path):
        return [path] * (path.suffix.lower() in SUFFIXES)
    files = sorted(each for suffix in SUFFIXES for each in path.glob(f"[!.]*{suffix}"))
    return [path] if os.path.isfile(path / _INDEX) else files


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """A damaged file can make the library, or any of its decompressors, raise anything."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        hint = "; if it was cut off, `mcap recover` or `ros2 bag reindex` may mend it"
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"cannot read the recording {path}: {cause}{hint * path.exists()}"
        ) from None


class Bag:
    def __init__(self, path: Path, reader: AnyReader) -> None:
        self._path, self._reader = path, reader
        self.connections = [each for each in reader.connections if each.msgcount]

    def messages(self, wanted: Collection[Connection]) -> Iterator[tuple[Connection, float, Any]]:
        """Each with the time at which it was recorded."""
        if (count := sum(each.msgcount for each in wanted)) > _MOST_MESSAGES:
            raise InputError(
                f"it has {count:,} messages to read, and the limit is {_MOST_MESSAGES:,}; "
                "check it in parts"
            )
        reader = self._reader
        if unknown := {each.msgtype for each in wanted} - reader.typestore.fielddefs.keys():
            raise InputError(f"it does not define {min(unknown)}; source the workspace that does")
        with _reading(self._path):
            for connection, time, data in reader.messages(wanted) if wanted else ():
                yield connection, 1e-9 * time, reader.deserialize(data, connection.msgtype)


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    from rosbags.highlevel import AnyReader

    with ExitStack() as stack:
        with _reading(path):
            reader = stack.enter_context(AnyReader(_parts(path), default_typestore=humble_types()))
        yield Bag(path, reader)


def humble_types() -> Any:
    """Its recordings define no types, so this package's come from a checkout or a workspace."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    roots = Path(__file__).parents[2], *(Path(each, "share", PACKAGE) for each in prefixes)
    store = get_typestore(Stores.ROS2_HUMBLE)
    for root in [each for each in roots if (each / "msg" / "Status.msg").exists()][:1]:
        for file in root.glob("msg/*.msg"):
            store.register(
                get_types_from_msg(file.read_text("utf-8"), f"{PACKAGE}/msg/{file.stem}")
            )
    return store
