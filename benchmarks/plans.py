"""The method, the cost and a hash of each family's plans, and how they differ between commits.

Both sides plan the same scenario files, which today's families write. The exit status is 1 if any
plan differs.
"""

import argparse
import hashlib
import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.runtime.files import write_file, write_files
from testbed import families, mission_families

from .results import PACKAGE, ROOT, digest, git
from .tables import Table

SEEDS = 3
WORK = ROOT / "out" / "plans"
RECORDER = Path(__file__).with_name("record_plans.py")
FAMILIES = {
    "ring": lambda _: families.circle(32, 20),
    "flat_ring": lambda _: families.flat(families.circle(32, 20)),
    "batch_ring": lambda _: families.by_method(families.circle(32, 20), "batch"),
    "pillars": lambda _: families.pillars(),
    "swapping": lambda _: families.swapping(32, 6.0),
    "crowd": lambda seed: families.crowd(1000, seed),
    "flat_crowd": lambda seed: families.flat_crowd(100, seed),
    "flat_crowd_together": lambda seed: families.together(families.flat_crowd(300, seed)),
    "mixed_drones": families.mixed_drones,
    "headings": families.headings,
    "headings_among_boxes": lambda seed: families.headings(seed, 8, 12),
    "shared_floor": lambda _: families.shared_floor(),
    "shelves": families.shelves,
    "tiles": families.tiles,
    "crossing": lambda _: families.crossing(),
    "swapping_agents": lambda _: families.swapping_agents(16, "ring"),
    "towers": families.towers,
    "gaps": lambda _: families.gaps(),
    "smooth_curve": lambda seed: mission_families.smooth_curve(seed)[0],
    "outdoor_show": lambda _: mission_families.outdoor_show(100),
    "shared_goals": lambda _: mission_families.flat_to_upright(100),
    **families.CLUTTER,
    **families.FLIGHT,
    **mission_families.MISSIONS,
}


def scenario_files(names):
    return {
        f"{name}-{seed}.yaml": scenario_yaml(FAMILIES[name](seed))
        for name in names
        for seed in range(SEEDS)
    }


def checkout(revision):
    """A folder with that commit's package. It stays, and so do the kernels compiled for it."""
    commit = git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    if not (folder := WORK / commit.decode().strip()).exists():
        WORK.mkdir(parents=True, exist_ok=True)
        archive = git("archive", "--format=zip", folder.name, PACKAGE.name)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(draft := folder.with_suffix(".draft"))
        draft.rename(folder)
    return folder


def records(root, files):
    """By scenario, for the package in `root`. They are kept, by the digests of all involved."""
    given = hashlib.sha256(json.dumps(files).encode() + RECORDER.read_bytes()).hexdigest()[:16]
    if not (kept := WORK / f"{digest(root / PACKAGE.name)}-{given}.jsonl").exists():
        print(f"Planning {len(files)} scenarios with the package in {root} ...", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            write_files({Path(folder, name): text for name, text in files.items()})
            environment = os.environ | {"PYTHONPATH": str(root)}
            lines = subprocess.check_output([sys.executable, RECORDER, folder], env=environment)
        write_file(kept, lines)
    return {each.pop("name"): each for each in map(json.loads, kept.read_bytes().splitlines())}


def plans():
    table = Table("Family and seed", {"Method": "{method}", "Cost": "{cost} s", "Hash": "{hash}"})
    for name, record in records(ROOT, scenario_files(FAMILIES)).items():
        table.add(name, **record)
    return [table]


def differences(before, after):
    """A table of the plans that differ, and a sentence that sums up."""
    columns = {"Method": "{old_method} → {method}", "Cost before": "{old_cost} s"}
    table = Table("Family and seed", columns | {"After": "{cost} s", "Ratio": "{ratio:.3f}"})
    ratios = []
    for name, old in before.items():
        new = after[name]
        ratio = new["cost"] / old["cost"] if old.get("cost") and new.get("cost") else None
        ratios += [ratio] if ratio else []
        if new != old:
            table.add(name, **new, **{f"old_{key}": old[key] for key in old}, ratio=ratio)
    summary = f"{len(before) - len(table.rows)} of {len(before)} are identical."
    if table.rows and ratios:
        mean = np.exp(np.log(ratios).mean())
        summary += f" Cost after, over before: {mean:.3f} in the mean, {max(ratios):.3f} at most."
    return table, summary


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.plans", description=__doc__)
    parser.add_argument("before", nargs="?", default="HEAD", help="a commit; HEAD by default")
    parser.add_argument("after", nargs="?", help="another; the working tree by default")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="FAMILY")
    given = parser.parse_args(arguments)
    try:
        roots = checkout(given.before), checkout(given.after) if given.after else ROOT
    except subprocess.CalledProcessError as error:
        parser.error(f"git cannot find {error.cmd[-1]}: {error.stderr.decode().strip()}")
    files = scenario_files(given.only)
    table, summary = differences(*(records(root, files) for root in roots))
    print(f"{table.markdown()}\n\n{summary}" if table.rows else summary)
    return int(bool(table.rows))


if __name__ == "__main__":
    sys.exit(main())
