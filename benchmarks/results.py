"""What each part measured, as a JSON file that says of which source, and on which machine."""

import hashlib
import json
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

from multi_robot_planner.runtime.files import write_file

from .tables import Table

ROOT = Path(__file__).resolve().parent.parent
PACKAGE, FOLDER = ROOT / "multi_robot_planner", ROOT / "benchmarks" / "results"
_SOURCE_SUFFIXES = (".py", ".cu", ".cuh", ".cpp")


@dataclass
class Result:
    part: str
    source: dict
    machine: dict
    yardstick: float | None  # s
    seconds: float | None  # that the part took
    tables: list[Table]

    @property
    def is_current(self):
        return self.source["digest"] == digest(PACKAGE)

    def row(self, name):
        return next(row for table in self.tables for row in table.rows if row["name"] == name)


def digest(folder):
    """Of the code in a folder. Unlike a commit, it stays the same when only the manual changes."""
    total = hashlib.sha256()
    for path in sorted(each for each in folder.rglob("*") if each.suffix in _SOURCE_SUFFIXES):
        total.update(f"{path.relative_to(folder).as_posix()}\0".encode() + path.read_bytes())
    return total.hexdigest()[:16]


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def source():
    """The commit is None in a copy without git."""
    try:
        commit = git("rev-parse", "--short=7", "HEAD").decode().strip()
        is_edited = bool(git("status", "--porcelain", PACKAGE))
    except (OSError, subprocess.CalledProcessError):
        commit, is_edited = None, False
    return {"commit": commit, "is_edited": is_edited, "digest": digest(PACKAGE)}


def store(result):
    """A run without a GPU leaves a GPU's figures alone, since it cannot measure them again."""
    earlier = load(result.part)
    if result.part == "gpu" and earlier and earlier.machine["gpu"] and not result.machine["gpu"]:
        print(f"The stored figures, from {earlier.machine['gpu']}, are kept.")
        return
    text = json.dumps(asdict(result), indent=1, ensure_ascii=False, allow_nan=False)
    write_file(FOLDER / f"{result.part}.json", text + "\n")


def load(part):
    if not (path := FOLDER / f"{part}.json").exists():
        return None
    fields = json.loads(path.read_bytes())
    return Result(**fields | {"tables": [Table(**each) for each in fields["tables"]]})
