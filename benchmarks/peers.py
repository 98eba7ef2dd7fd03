"""Other planners on the same problems. Each returns its seconds, and positions at even times."""

import time

import numpy as np
from matplotlib.figure import Figure

from multi_robot_planner.model.clearance import clearances
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.alternating.basis import basis_for
from multi_robot_planner.planners.methods.alternating.guess import bends, straight_lines
from testbed import dense, families

from .measure import planning_times
from .results import ROOT
from .speed import ours, quality
from .tables import Table

PEER_SEEDS = 3
_ORCA_STEP, _ORCA_GROWTH = 0.05, 1.05  # s, and times the radii
_ARRIVED, _PATIENCE = 0.1, 3  # m, and times the duration, or the longest straight trip
FLAT = {
    "Ring of 8": "flat(circle(8))",
    "Ring of 16": "flat(circle(16))",
    "Ring of 32": "flat(circle(32))",
    "Ring of 64": "flat(circle(64))",
    "Ring of 32, 20 discs": "flat(circle(32, 20))",
    "32 drones, 20 pillars": "flat(pillars())",
    "64 drones, 40 trees": "flat(forest(0))",
    "Crowd of 100": "flat_crowd(100)",
    "Crowd of 1,000": "flat_crowd(1000)",
}
IN_SPACE = {
    "Ring of 8": "circle(8)",
    "Ring of 16": "circle(16)",
    "Ring of 32": "circle(32)",
    "Ring of 64": "circle(64)",
    "Ring of 32, 20 balls": "circle(32, 20)",
}
ORCA_TARGETS = {"Ring of 64": 5}  # times our time
TURNS = 7  # that each side takes on a case with a target, since the machine's speed drifts


def _orca_world(problem, top_speed):
    import pyrvo

    scenario, radius = problem.scenario, float(problem.safe_radius.max())
    world = pyrvo.RVOSimulator()
    world.set_time_step(_ORCA_STEP)
    world.set_agent_defaults(5.0, 10, 2.0, 2.0, _ORCA_GROWTH * radius, top_speed)
    for start in problem.start:
        world.add_agent(start[:2].tolist())
    corners = np.exp(2j * np.pi * np.arange(12) / 12) / np.cos(np.pi / 12)
    for disc in scenario.obstacles:
        world.add_obstacle(
            [(p.real, p.imag) for p in complex(*disc.center) + disc.radius * corners]
        )
    if scenario.bounds:
        (x0, y0), (x1, y1) = problem.bounds[:, :2] + _ORCA_GROWTH * radius * np.array([[-1], [1]])
        world.add_obstacle([(x0, y0), (x0, y1), (x1, y1), (x1, y0)])  # clockwise keeps them in
    world.process_obstacles()
    return world


def orca(scenario, seed):
    """At the speed that would arrive on time, or flat out. Only its own steps are timed."""
    problem, random = Problem(scenario), np.random.default_rng(seed)
    longest = float(np.linalg.norm(problem.goal - problem.start, axis=1).max())
    takes = scenario.duration or longest / problem.max_speed.min()
    speed, seconds = longest / takes, 0.0
    world = _orca_world(problem, min(1.5 * speed, float(problem.max_speed.min())))
    places = [problem.start[:, :2]]
    while len(places) < _PATIENCE * takes / _ORCA_STEP:
        ahead = problem.goal[:, :2] - places[-1]
        left = np.linalg.norm(ahead, axis=1, keepdims=True)
        if left.max() < _ARRIVED:
            break
        wanted = ahead * np.minimum(speed / (left + 1e-9), 2.0)
        wanted += random.normal(0, 0.02, ahead.shape)
        wanted += 0.2 * wanted[:, ::-1] * (1, -1) * (left > 1)  # keep right, or it deadlocks
        for i, velocity in enumerate(wanted.tolist()):
            world.set_agent_pref_velocity(i, velocity)
        began = time.perf_counter()
        world.do_step()
        seconds += time.perf_counter() - began
        places.append(
            np.array([world.get_agent_position(i).to_tuple() for i in range(len(problem))])
        )
    return seconds, np.dstack([places, np.zeros((len(places), len(problem)))])


def dense_batch(scenario, seed):
    """The batch paper as written: all pairs at 100 samples, 100 iterations, radii 10% larger."""
    problem, basis = Problem(scenario), basis_for(8)
    sample, apart = basis.at(np.linspace(0, 1, 100)), 2.2 * problem.radius[0]
    bending = basis.dense(basis.bending) * basis.spans**3  # over a time of 1
    coefficients = problem.start + straight_lines(problem, basis, scenario.duration, {}, None)
    coefficients += bends(problem, basis, 1.0, np.random.default_rng(seed))
    obstacles = [
        (np.array(ball.center), 1.1 * (ball.radius + problem.radius[0]))
        for ball in scenario.obstacles
    ]
    multipliers, began = 0.0, time.perf_counter()
    for _ in range(100):
        coefficients, multipliers = dense.batch_step(
            coefficients, multipliers, sample, bending, 10.0, apart, apart, obstacles
        )
    seconds = time.perf_counter() - began
    return seconds, np.einsum("tk,knd->tnd", basis.at(np.linspace(0, 1, 400)), coefficients)


def _runs(scenario, fly):
    """Medians of five figures, and then how often it arrived, and how often it was clear."""
    problem, rows = Problem(scenario), []
    for seed in range(PEER_SEEDS):
        began = time.perf_counter()
        seconds, positions = fly(scenario, seed)
        whole = time.perf_counter() - began
        arrived = np.linalg.norm(positions[-1] - problem.goal, axis=1).max() < _ARRIVED
        gaps = clearances(problem, positions, np.zeros(len(positions)))
        is_clear = min(each.min() for each in gaps) > -1e-3
        rows.append(
            [seconds, whole, *quality(problem, positions), len(positions), arrived, is_clear]
        )
    return *np.median(rows, axis=0)[:-2], *np.sum(rows, axis=0)[-2:].astype(int)


def _side_by_side(scenario, fly, turns):
    """What `ours` and `_runs` give, in the turn that has the median ratio of their times."""
    method = "auto" if fly is orca else "batch"
    taken = [(ours(scenario, method), _runs(scenario, fly)) for _ in range(turns)]
    return sorted(taken, key=lambda turn: turn[1][0] / np.median(turn[0][0]))[turns // 2]


def _comparison(table, cases, fly):
    for name, making in cases.items():
        scenario = eval(making, vars(families))
        limit = ORCA_TARGETS.get(name) if fly is orca else None
        (seconds, found), runs = _side_by_side(scenario, fly, TURNS if limit else 1)
        own, (length, bending, duration) = np.median(seconds), np.median(found, axis=0)
        theirs, whole, their_length, their_bending, steps, arrived, clear = runs
        table.add(
            name,
            **planning_times(seconds),
            robots=len(scenario.robots),
            theirs=theirs,
            whole=whole,
            ratio=theirs / own,
            limit=limit,
            met=limit and theirs >= limit * own,
            runs=PEER_SEEDS,
            arrived=arrived,
            clear=clear,
            length=length,
            their_length=their_length,
            bending=bending,
            their_bending=their_bending,
            duration=duration,
            their_duration=steps * _ORCA_STEP if fly is orca else None,
        )
    return table


def peers():
    own = "{solved}/{tried} in {median:time}"
    shared = {
        "It arrived, was clear": "{arrived}/{runs}, {clear}/{runs}",
        "Length: ours, its": "{length:.3f}, {their_length:.3f}",
    }
    flat = {
        "Ours": own,
        "ORCA": "{theirs:time} ({whole:time})",
        "Its time over ours": "{ratio:.1f}",
        "Target": "{limit}: {met:verdict}",
        **shared,
        "Last arrival: ours, its": "{duration:.0f} s, {their_duration:.0f} s",
    }
    spatial = {
        "Our `batch`": own,
        "Dense batch": "{theirs:time}",
        "Its time over ours": "{ratio:.0f}",
        **shared,
        "Bending: ours, its": "{bending:.3f}, {their_bending:.3f}",
    }
    tables = [
        _comparison(Table("In the plane", flat), FLAT, orca),
        _comparison(Table("In space", spatial), IN_SPACE, dense_batch),
    ]
    _draw(*tables)
    return tables


def _draw(flat, spatial):
    curves = {
        label: [
            (row["robots"], row[key])
            for row in table.rows
            if row["name"] == f"Ring of {row['robots']}"
        ]
        for label, table, key in (
            ("flat: ours", flat, "median"),
            ("flat: ORCA", flat, "theirs"),
            ("batch: ours", spatial, "median"),
            ("batch: dense", spatial, "theirs"),
        )
    }
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", ylabel="median time (s)")
    for k, (label, points) in enumerate(curves.items()):
        sizes, seconds = zip(*points, strict=True)
        axes.plot(sizes, seconds, f"C{k // 2}o{'--' if k % 2 else '-'}", label=label)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.set_xlabel("robots that swap across a ring")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(ROOT / "docs" / "speed.png", dpi=110)
