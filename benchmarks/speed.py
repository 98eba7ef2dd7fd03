"""The optimisers from 8 to 10,000 robots, beside their peers; and the time to start."""

import tempfile
from pathlib import Path

import families
import numpy as np
import peers
from matplotlib.figure import Figure
from measure import (
    HERE,
    against,
    peak_megabytes,
    process_seconds,
    span,
    table,
    timed,
    timed_plans,
    verdict,
)

from multi_robot_planner import plan
from multi_robot_planner.formats.scenario_file import scenario_yaml
from multi_robot_planner.model.clearance import clearances
from multi_robot_planner.model.problem import Problem

SEEDS, PEER_SEEDS = 20, 5
# What to build, and the most yardsticks that it may take.
CASES = {
    "circle8": ("circle(8)", None),
    "circle16": ("circle(16)", 1 / 300),
    "circle32_obstacles20": ("circle(32, 20)", 1 / 100),
    "circle64": ("circle(64)", 1 / 50),
    "crowd100": ("crowd(100)", None),
    "crowd1000": ("crowd(1000)", 1 / 2),
    "crowd10000": ("crowd(10_000)", 20),
}


def quality(problem, positions):
    """Length over the straight line, and the mean norm of second differences at 100 samples."""
    length = np.linalg.norm(np.diff(positions, axis=0), axis=2).sum()
    even = positions[np.linspace(0, len(positions) - 1, 100).round().astype(int)]
    bends = np.sqrt((np.diff(even, 2, axis=0) ** 2).sum((0, 2))).mean()
    return length / np.linalg.norm(problem.goal - problem.start, axis=1).sum(), bends


def ours(scenario, method):
    problem, seconds, qualities = Problem(scenario), [], []
    plan(families.circle(12, 3), method)
    for seed in range(SEEDS):  # one at a time, since twenty plans of 10,000 robots are large
        took, plans = timed_plans([scenario], first_seed=seed, method=method)
        seconds.append(took[0])
        qualities += [
            quality(problem, each.pieces.sample(np.linspace(0, each.duration, 199))[..., :3])
            for each in plans
        ]
    return np.median(seconds), f"{len(qualities)}/{SEEDS}", *np.median(qualities, axis=0)


def peer(scenario, fly):
    problem, runs = (
        Problem(scenario),
        [timed(lambda seed=seed: fly(scenario, seed)) for seed in range(PEER_SEEDS)],
    )
    arrived = [
        np.linalg.norm(positions[-1] - problem.goal, axis=1).max() < 0.11 for _, positions in runs
    ]
    clear = [
        min(gap.min() for gap in clearances(problem, positions, np.zeros(len(positions)))) > -1e-3
        for _, positions in runs
    ]
    qualities = [quality(problem, positions) for _, positions in runs]
    return (
        np.median([took for took, _ in runs]),
        f"{np.sum(np.logical_and(arrived, clear))}/{PEER_SEEDS}",
        *np.median(qualities, axis=0),
    )


def speed():
    rows, curves = [], {}
    for name, (making, target) in CASES.items():
        scenario = eval(making, vars(families))
        count = len(scenario.robots)
        results = {method: ours(scenario, method) for method in ("joint", "batch")}
        if name.startswith("circle"):
            results |= {
                "ORCA": peer(scenario, peers.orca),
                "dense batch": peer(scenario, peers.dense_batch),
            }
        for planner, (seconds, solved, stretch, bends) in results.items():
            curves.setdefault(planner, []).append((count, seconds))
            if planner in ("joint", "batch"):
                code = "import families as f, multi_robot_planner as m"
                code += f"; m.plan(f.{making}, {planner!r})"
                extra = against(seconds, target) if target else "", f"{peak_megabytes(code):.0f} MB"
            else:
                extra = f"{seconds / results['joint'][0]:.0f} times joint", ""
            rows.append(
                [
                    name,
                    planner,
                    span(seconds),
                    extra[0],
                    solved,
                    f"{stretch:.3f}",
                    f"{bends:.3f}",
                    extra[1],
                ]
            )
    draw(curves)
    return table(
        [
            "Case",
            "Planner",
            "Median time",
            "Target, or ratio",
            "Solved",
            "Length",
            "Bending",
            "Peak memory",
        ],
        rows,
    )


def draw(curves):
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="robots", ylabel="median time (s)")
    for planner, points in curves.items():
        axes.plot(*zip(*points, strict=True), marker="o", label=planner)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(HERE.parent / "docs" / "speed.png", dpi=110)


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
        ("`mrp plan` on a doorway, compiling the search too", everything, 30),
    ]
    return table(
        ["Whole process", "Time", "Target"],
        [[what, span(took), f"{most:g} s: {verdict(took < most)}"] for what, took, most in times],
    )
