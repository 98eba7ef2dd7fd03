"""Virtual tubes in the paper's world of towers."""

from dataclasses import replace
from itertools import product

import numpy as np

from multi_robot_planner import plan, simulate
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.compose.explorer import Explorer
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.methods.tube.lanes import SHORTEST_SHARE
from multi_robot_planner.planners.methods.tube.planner import TubePlanner
from multi_robot_planner.planners.methods.tube.temporal import (
    Allocation,
    critical_regions,
    root_regions,
)
from testbed import families

from .measure import against, timed
from .tables import TARGET, Table

WORLDS, INDOOR_WORLDS, SEEDS = 50, 20, 10
LEAST_ARRIVED, LONGEST_DERIVING = 0.98, 20e-6  # of the flights; s for each of 1,000 robots


def chord_times(lanes, speed):
    """The paper's first allocation: each segment's mean chord at one speed."""
    chords = np.linalg.norm(np.diff(lanes.targets, axis=0), axis=2).mean(1)
    return np.maximum(chords, SHORTEST_SHARE * chords.mean() + 1e-6) / speed


def _flights(scenarios):
    """A row for each flight, and the seconds of each replan that gave a proved tube."""
    replans, flights, joined = [], [], Explorer._joined

    def noting(*arguments):
        took, tube = timed(lambda: joined(*arguments))
        replans.extend([took] * (tube is not None))
        return tube

    Explorer._joined = noting
    try:
        for seed, scenario in enumerate(scenarios):
            took, run = timed(lambda s=scenario, seed=seed: simulate(s, seed=seed))
            kinds = {violation.kind for violation in run.violations}
            flights.append((took, run.times[-1], not kinds, bool(kinds - {"goal"})))
    finally:
        Explorer._joined = joined
    return np.array(flights).T, replans


def _unknown_world(name, scenarios):
    simulate(families.dead_end())
    (seconds, flown, passed, touched), replans = _flights(scenarios)
    table = Table(
        "Unknown world",
        {
            "Arrived": "{arrived}/{flights}: {is_enough:verdict}",
            "With contact": "{touched}: {is_clear:verdict}",
            "Flight": "{flight:.0f} s",
            "Simulating it": "{simulating:time}",
            "Replan: median, 95%": "{median:time}, {most:time}",
            "Target": TARGET,
        },
    )
    table.add(
        name,
        **against(np.median(replans), 1 / 100),
        arrived=int(passed.sum()),
        flights=len(passed),
        is_enough=passed.mean() >= LEAST_ARRIVED,
        touched=int(touched.sum()),
        is_clear=not touched.any(),
        flight=np.median(flown),
        simulating=np.median(seconds),
        median=np.median(replans),
        most=np.percentile(replans, 95),
    )
    return [table]


def towers():
    scenarios = [families.towers(seed, 36, 40.0) for seed in range(WORLDS)]
    return _unknown_world("Towers: 36 robots, sensing 40 m", scenarios)


def rooms():
    scenarios = [families.rooms(seed) for seed in range(INDOOR_WORLDS)]
    return _unknown_world("Rooms: 4 Crazyflies, sensing 5 m", scenarios)


def by_fleet_size():
    columns = {"Planning the tube": "{planning:time}", "Deriving, per robot": "{deriving:time}"}
    whole, table = families.towers(0, 1000), Table("Robots", columns | {"Target": TARGET})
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
        target = (
            {"limit": LONGEST_DERIVING, "met": each < LONGEST_DERIVING} if count == 1000 else {}
        )
        table.add(count, **target, planning=np.median([took for took, _ in made]), deriving=each)
    return table


def _timing(problem, tube, bound):
    """Seconds to tabulate and to derive, the error, the regions, and the mean and last arrival."""
    allocation = Allocation(tube.boundaries, tube.durations, tube.limits)
    tabulating, regions = timed(
        lambda: (
            critical_regions(allocation, tube.box, bound, Budget(60))
            if bound
            else root_regions(allocation)
        )
    )
    tube = replace(tube, regions=regions, has_formula=not bound)
    deriving, pieces = timed(lambda: tube.derive(problem.start, problem.goal))
    theta = np.random.default_rng(0).random((1000, 3)) * [0, 1, 1]
    error = (regions.time_scales(theta) - allocation.solve(theta)).max() * allocation.duration
    times = pieces.arrivals()
    return tabulating + deriving, error, len(regions.scales), times.mean(), times.max()


def allocations():
    found, chord_arrivals, first = {None: [], 0.05: [], 0.8: []}, [], np.zeros((3, 8, 3))
    for seed in range(SEEDS):
        problem = Problem(families.towers(seed))
        planner = TubePlanner(problem, Budget(60))
        tube = planner.plan(np.random.default_rng(seed))
        first[0] = tube.boundaries[:, 0, 0]
        lanes = planner.lanes(np.random.default_rng(seed), 0, first, None)
        chords = chord_times(lanes, tube.limits[0])
        chord_arrivals.append(chords.sum() * planner.shaped(lanes, chords, first)[1].max())
        for bound, figures in found.items():
            figures.append(_timing(problem, tube, bound))
    table = Table(
        "Timing",
        {
            "Time for 36 robots": "{seconds:time}",
            "Largest error": "{error:.2f} s: {met:verdict}",
            "Most regions": "{regions:.0f}",
            "Mean arrival": "{mean:.1f} s",
            "Last arrival": "{last:.1f} s",
        },
    )
    chord = np.median(chord_arrivals)
    table.add("Chord length, shared by all", mean=chord, last=chord)
    for bound, figures in found.items():
        (took, _, _, mean, last), (_, worst, regions, *_) = (
            np.median(figures, 0),
            np.max(figures, 0),
        )
        tree = {"error": worst, "met": worst <= bound, "regions": regions} if bound else {}
        name = f"`regions`, ε = {bound} s" if bound else "`formula`"
        table.add(name, **tree, seconds=took, mean=mean, last=last)
    return table


def tube():
    plan(families.gaps())
    return [by_fleet_size(), allocations()]
