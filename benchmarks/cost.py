"""What plans cost in time: the sum of arrival times, beside bounds and other planners' results."""

import json
import os
from dataclasses import replace
from pathlib import Path

import families
import numpy as np
from measure import against, peak_megabytes, span, table, timed_plans, verdict

from multi_robot_planner import PlannerSettings, Scenario, load_scenario, plan
from multi_robot_planner.model.arrivals import arrival_times
from multi_robot_planner.model.examples import fleet
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.timing import straight_time

SEEDS = 10
# A maker of scenarios, and the most that they may cost over straight lines.
KINDS = {
    "Head on (2)": (lambda _: swapping(2, 3.0), 1.1),
    "Drones of two sizes (40)": (families.mixed_drones, 1.2),
    "A ring in the plane (32)": (lambda _: swapping(32, 6.0), 1.25),
    "Unicycles with random headings (20)": (families.headings, 1.45),
    "Warehouse, aisles of 2 m (40)": (lambda seed: families.warehouse(seed, deepest=1.0), 1.5),
    "Warehouse, aisles from 1.1 m (40)": (families.warehouse, 1.5),
    "Doorway (16)": (families.doorway, None),
    "TurtleBots among shelves (100)": (families.shelves, None),
}
# The best published for db-CBS and db-ECBS on gen_p10_n8_0 to 9, in s.
DB_CBS = (150.3, 140.7, 153.9, 126.6, 176.9, 129.2, 81.5, 126.3, 144.8, 155.7)
DB_CBS_SHARE, MOST_MEGABYTES = 0.9, 4000


def swapping(count, radius):
    return Scenario(robots=fleet(*families.ring(count, radius), **families.ROVER))


def cost(result):
    return arrival_times(result.pieces).sum()


def straight_cost(scenario):
    problem = Problem(scenario)
    return straight_time(problem.limits, problem.goal - problem.start).sum()


def arrivals():
    rows = []
    for kind, (make, target) in KINDS.items():
        scenarios = [make(seed) for seed in range(SEEDS)]
        plan(scenarios[0])
        ways = [{"arrive": "together"}, {}, {"effort": 5}]
        runs = [
            timed_plans(replace(each, planner=PlannerSettings(**settings)) for each in scenarios)
            for settings in ways
        ]
        costs = [[cost(each) / straight_cost(each.source) for each in plans] for _, plans in runs]
        later = max(b.duration / a.duration for a, b in zip(runs[0][1], runs[1][1], strict=True))
        rows.append(
            [
                kind,
                *(
                    f"{np.median(own):.2f} in {span(np.median(run[0]))}"
                    for own, run in zip(costs, runs, strict=True)
                ),
                f"{target}: {verdict(np.median(costs[1]) <= target)}" if target else "",
                f"{later:.2f}: {verdict(later <= 1.1)}",
            ]
        )
    header = ["Kind (robots)", "`together`", "`earliest`", "`effort: 5`", "Target", "Last arrival"]
    return table(header, rows)


def instances():
    """Needs MRP_INSTANCES, a folder with other projects' files; see docs/benchmarks.md."""
    if "MRP_INSTANCES" not in os.environ:
        return None
    folder = Path(os.environ["MRP_INSTANCES"])
    plan(families.tiles(0, 50))
    return f"{_moving_ai(next(folder.rglob('lacam3.json')))}\n\n{_db_cbs(folder)}"


def _moving_ai(results):
    rows = []
    for key, theirs in json.loads(results.read_text()).items():
        name, count = key.split(":")
        path, count = str(results.with_name(f"{name}.scen")), int(count)
        scenario = load_scenario(path, robots=count)
        (seconds,), (result,) = timed_plans([scenario])
        code = f"import multi_robot_planner as m; m.plan(m.load_scenario({path!r}, robots={count}))"
        megabytes = peak_megabytes(code) if count >= 1000 else 0
        share, most = cost(result) / theirs["cost"], 1.05 if count <= 100 else 1.5
        rows.append(
            [
                f"{name} ({count})",
                f"{cost(result):.0f}",
                f"{straight_cost(scenario):.0f}",
                *(theirs[column] for column in ("cost", "first_cost", "bound")),
                f"{share:.2f}: {verdict(share <= most)}",
                span(seconds),
                against(seconds, count / 100),
                f"{megabytes:.0f} MB: {verdict(megabytes < MOST_MEGABYTES)}" if megabytes else "",
            ]
        )
    header = ["Map (robots)", "Ours", "Straight lines", "LaCAM3", "Its first", "Its bound"]
    return table([*header, "Ours over LaCAM3", "Time", "Target", "Peak memory"], rows)


def _db_cbs(folder):
    paths = sorted(folder.rglob("gen_p10_n8_?_unicycle_sphere.yaml"))
    scenarios = [load_scenario(path) for path in paths]
    plan(scenarios[0])
    runs = [timed_plans([each]) for each in scenarios]
    ours, slowest = sum(cost(plans[0]) for _, plans in runs), max(each[0] for each, _ in runs)
    theirs = sum(DB_CBS[int(path.name.split("_")[3])] for path in paths)
    row = [
        len(paths),
        f"{ours:.0f} s",
        f"{sum(map(straight_cost, scenarios)):.0f} s",
        f"{theirs:.0f} s",
        f"{ours / theirs:.2f}: {verdict(ours <= DB_CBS_SHARE * theirs)}",
        span(slowest),
        against(slowest, 1),
    ]
    header = ["db-CBS instances", "Ours", "Straight lines", "Best published", "Ours over that"]
    return table([*header, "Slowest", "Target"], [row])
