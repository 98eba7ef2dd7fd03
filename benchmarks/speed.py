"""Planning times from 16 to 10,000 robots, and in large worlds; and the time to start."""

import tempfile
from pathlib import Path

import numpy as np

from multi_robot_planner import plan
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.problem import Problem
from testbed import families, large_worlds

from .measure import (
    against,
    peak_megabytes,
    planning_times,
    process_seconds,
    timed_plans,
    yardstick,
)
from .tables import SOLVED, TARGET, TIMES, Table

SEEDS, WORLD_SEEDS = 20, 5
_ROBOTS_KEPT = 20_000  # in the plans that wait to be measured; twenty of the largest are too many
# What to build, and the most yardsticks that it may take.
CASES = {
    "Ring of 16": ("circle(16)", 1 / 300),
    "Ring of 32, 20 balls": ("circle(32, 20)", 1 / 500),
    "The same, flat": ("flat(circle(32, 20))", 1 / 150),
    "Ring of 64": ("circle(64)", 1 / 50),
    "Ring of 64, flat": ("flat(circle(64))", 1 / 150),
    "32 drones, 20 pillars": ("pillars()", 1 / 200),
    "64 drones, 40 trees": ("forest(0)", 1 / 5),
    "Crowd of 1,000": ("crowd(1000)", 1 / 25),
    "Flat crowd of 1,000": ("flat_crowd(1000)", 1.5),
    "Crowd of 10,000": ("crowd(10_000)", 1.5),
}


def quality(problem, positions):
    """Length over the straight line, and the mean norm of second differences at 100 samples."""
    length = np.linalg.norm(np.diff(positions, axis=0), axis=2).sum()
    even = positions[np.linspace(0, len(positions) - 1, 100).round().astype(int)]
    bends = np.sqrt((np.diff(even, 2, axis=0) ** 2).sum((0, 2))).mean()
    return length / np.linalg.norm(problem.goal - problem.start, axis=1).sum(), bends


def ours(scenario, method="auto"):
    """Seconds for each seed, and rows of length, bending and duration for those with a plan."""
    scenario, seconds, rows = families.together(scenario), [], []
    problem, at_once = Problem(scenario), max(_ROBOTS_KEPT // len(scenario.robots), 1)
    plan(families.together(families.pillars(12)), method)
    for first in range(0, SEEDS, at_once):
        took, plans = timed_plans([scenario] * min(at_once, SEEDS - first), first, method=method)
        seconds += took.tolist()
        for each in plans:
            positions = each.pieces.sample(np.linspace(0, each.duration, 199))[..., :3]
            rows.append([*quality(problem, positions), each.duration])
    return np.array(seconds), np.reshape(rows, (-1, 3))


def speed():
    columns = {"Solved": SOLVED, **TIMES, "Target": TARGET, "Length": "{length:.3f}"}
    columns["Peak memory"] = "{megabytes:.0f} MB"
    columns["`batch`"] = "{batch_solved}/{tried} in {batch_median:time}"
    table = Table("Case", columns | {"Its length": "{batch_length:.3f}"})
    for name, (making, target) in CASES.items():
        scenario = eval(making, vars(families))
        (seconds, found), (in_batch, batch_found) = ours(scenario), ours(scenario, "batch")
        code = "from testbed.families import *; import multi_robot_planner as m"
        table.add(
            name,
            **planning_times(seconds) | against(np.median(seconds), target),
            length=np.median(found[:, 0]),
            megabytes=peak_megabytes(f"{code}; m.plan(together({making}))"),
            batch_solved=len(batch_found),
            batch_median=np.median(in_batch),
            batch_length=np.median(batch_found[:, 0]),
        )
    return [table]


def worlds():
    columns = {"Shapes": "{shapes:,}", "Solved": SOLVED, "`together`": "{median:time}"}
    table = Table("World", columns | {"Target": TARGET, "`earliest`": "{earliest:time}"})
    for world in large_worlds.WORLDS:
        scenarios = [world(seed) for seed in range(WORLD_SEEDS)]
        seconds, _ = timed_plans(map(families.together, scenarios))
        table.add(
            world.__name__.replace("_", " ").capitalize(),
            **planning_times(seconds) | against(np.median(seconds), 1),
            shapes=int(np.median([len(each.obstacles[0].rows) for each in scenarios])),
            earliest=np.median(timed_plans(scenarios)[0]),
        )
    return [table]


def startup():
    with tempfile.TemporaryDirectory() as folder:
        scenario, mrp = Path(folder, "circle16.yaml"), ("-m", "multi_robot_planner")
        scenario.write_text(scenario_yaml(families.circle(16)))
        words, cache = (
            (*mrp, "plan", scenario, "-o", Path(folder, "plan.json")),
            {"NUMBA_CACHE_DIR": folder},
        )
        first = process_seconds(*words, **cache)
        cached = np.median([process_seconds(*words, **cache) for _ in range(5)])
        helping = np.median([process_seconds(*mrp, "--help") for _ in range(5)])
        scenario.write_text(scenario_yaml(families.doorway(0)))
        everything = process_seconds(*words, NUMBA_CACHE_DIR=f"{folder}/empty")
    times = [
        ("`mrp --help`", helping, 0.3),
        ("`mrp plan` on circle16", cached, 1.5),
        ("The same, compiling first", first, 30),
        ("`mrp plan` on a doorway, compiling the search too", everything, 10 * yardstick()),
    ]
    table = Table("Whole process", {"Time": "{seconds:time}", "Target": TARGET})
    for what, seconds, limit in times:
        table.add(what, seconds=seconds, limit=limit, met=seconds < limit)
    return [table]
