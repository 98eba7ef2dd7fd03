"""Virtual tubes in the paper's world of towers."""

from dataclasses import replace
from itertools import product

import families
import numpy as np
from measure import against, span, table, timed, verdict

from multi_robot_planner import plan, simulate
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.budget import Budget
from multi_robot_planner.planners.tube.explorer import Explorer
from multi_robot_planner.planners.tube.lanes import chord_times
from multi_robot_planner.planners.tube.planner import TubePlanner
from multi_robot_planner.planners.tube.temporal import Allocation, critical_regions

WORLDS, SEEDS = 50, 10


def unknown_worlds():
    replans, proved = [], Explorer._proved

    def noting(*arguments):
        took, tube = timed(lambda: proved(*arguments))
        replans.append(took)
        return tube

    simulate(families.dead_end())
    Explorer._proved, flights = noting, []
    try:
        for seed in range(WORLDS):
            took, run = timed(
                lambda seed=seed: simulate(families.towers(seed, 36, 40.0), seed=seed)
            )
            kinds = {violation.kind for violation in run.violations}
            flights.append((took, run.times[-1], not kinds, bool(kinds - {"goal"})))
    finally:
        Explorer._proved = proved
    seconds, flown, passed, touched = np.array(flights).T
    rows = [
        [
            "Arrived with no violation",
            f"{passed.sum():.0f}/{WORLDS}",
            f"49: {verdict(passed.sum() >= 49)}",
        ],
        ["With any contact", f"{touched.sum():.0f}", f"0: {verdict(not touched.any())}"],
        ["Flight time, median", f"{np.median(flown):.0f} s", ""],
        [
            "Time to simulate, median and slowest",
            f"{span(np.median(seconds))}, {span(seconds.max())}",
            f"15 s: {verdict(seconds.max() < 15)}",
        ],
        [
            "Replan with its certificate, median and 95th percentile",
            f"{span(np.median(replans))}, {span(np.percentile(replans, 95))}",
            against(np.median(replans), 1 / 40),
        ],
    ]
    return table(["36 robots, sensing 40 m", "Measured", "Target"], rows)


def by_fleet_size():
    whole, rows = families.towers(0, 1000), []
    corners = set(product((3, 13), (95, 105), (10, 20)))
    robots = sorted(whole.robots, key=lambda robot: robot.start not in corners)
    for count in (10, 100, 1000):
        problem = Problem(replace(whole, robots=robots[:count]))
        made = [
            timed(
                lambda seed=seed, p=problem: TubePlanner(p, Budget(60)).plan(
                    np.random.default_rng(seed)
                )
            )
            for seed in range(SEEDS)
        ]
        each = (
            np.median(
                [timed(lambda t=tube, p=problem: t.derive(p.start, p.goal))[0] for _, tube in made]
            )
            / count
        )
        target = f"20 µs: {verdict(each < 20e-6)}" if count == 1000 else ""
        rows.append([count, span(np.median([took for took, _ in made])), span(each), target])
    return table(["Robots", "Planning the tube", "Deriving, per robot", "Target"], rows)


def allocations():
    errors, arrivals = {0.8: [], 1.8: []}, {"chord": [], 0.8: [], 1.8: []}
    theta, first = np.random.default_rng(0).random((1000, 3)) * [0, 1, 1], np.zeros((3, 8, 3))
    for seed in range(SEEDS):
        problem = Problem(families.towers(seed))
        planner = TubePlanner(problem, Budget(60))
        tube = planner.plan(np.random.default_rng(seed))
        first[0] = tube.boundaries[:, 0, 0]
        lanes = planner.lanes(np.random.default_rng(seed), 0, first, None)
        chords = chord_times(lanes, tube.limits[0])
        arrivals["chord"].append([chords.sum() * planner.shaped(lanes, chords, first)[1].max()] * 2)
        allocation = Allocation(tube.boundaries, tube.durations, tube.limits)
        for bound, found in errors.items():
            regions = critical_regions(allocation, tube.box, bound, Budget(60))
            error = (
                regions.time_scales(theta) - allocation.solve(theta)
            ).max() * allocation.duration
            found.append((error, len(regions.scales)))
            times = replace(tube, regions=regions).derive(problem.start, problem.goal).arrivals()
            arrivals[bound].append((times.mean(), times.max()))
    rows = [
        [
            "Chord length, shared by all",
            "",
            "",
            *(f"{t:.1f} s" for t in np.median(arrivals["chord"], axis=0)),
        ]
    ]
    for bound, found in errors.items():
        worst, regions = np.max(found, axis=0)
        rows.append(
            [
                f"Ours, ε = {bound} s",
                f"{worst:.2f} s: {verdict(worst <= bound)}",
                f"{regions:.0f}",
                *(f"{t:.1f} s" for t in np.median(arrivals[bound], axis=0)),
            ]
        )
    return table(
        ["Time allocation", "Largest error", "Most regions", "Mean arrival", "Last arrival"], rows
    )


def tube():
    plan(families.gaps())
    return "\n\n".join(part() for part in (unknown_worlds, by_fleet_size, allocations))
