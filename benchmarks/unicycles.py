"""The thesis's comparisons, planning times for unicycles, and the choice of solver."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from multi_robot_planner import PlannerSettings, Robot, Scenario, Sphere
from multi_robot_planner.model.presets import PRESETS
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.optimise.scvx.program import Program
from multi_robot_planner.planners.optimise.scvx.slabs import Others
from multi_robot_planner.planners.optimise.scvx.solver import SPARE, Scvx
from testbed import families

from .measure import against, planning_times, timed, timed_plans
from .tables import SOLVED, TARGET, Table

SEEDS = 10
MOST_SENT = 10  # MB, by 16 agents


def times():
    cases = {
        "10 agents on a ring, into a circle": (lambda _: families.into_circle(), 1 / 2),
        "20 with random headings (`auto`)": (families.headings, 3),
        "8 among 12 boxes (`auto`)": (lambda seed: families.headings(seed, 8, 12), 3),
        "4 with 4 drones (`auto`)": (lambda _: families.shared_floor(), 3),
    }
    timed_plans([families.crossing(), families.headings(0, 4, 4)])
    table = Table("Unicycles", {"Solved": SOLVED, "Median time": "{median:time}", "Target": TARGET})
    for name, (make, target) in cases.items():
        seconds, _ = timed_plans(map(make, range(SEEDS)))
        table.add(name, **planning_times(seconds) | against(np.median(seconds), target))
    return table


def graphs():
    table = Table(
        "Graph",
        {
            "Rounds": "{rounds}",
            "Solved": SOLVED,
            "Iterations": "{iterations:g}",
            "Largest consensus error": "{error:.3f} m",
            "Sent": "{kilobytes:.0f} kB",
            "Duration": "{duration:.1f} s",
            "Time": "{median:time}",
        },
    )
    for graph, rounds in (("ring", 1), ("ring", 5), ("complete", 1)):
        seconds, plans = timed_plans([families.crossing(graph, rounds)] * SEEDS)
        histories = [each.history for each in plans]
        table.add(
            graph.capitalize(),
            **planning_times(seconds),
            rounds=rounds,
            iterations=np.median([len(each.penalty) for each in histories]),
            error=np.median([max(each.consensus_error) for each in histories]),
            kilobytes=np.median([each.bytes_sent for each in histories]) / 1000,
            duration=np.median([each.duration for each in plans]),
        )
    return table


def crowds():
    columns = {"Solved": SOLVED, "Time": "{median:time}", "Target": TARGET}
    columns |= {"Most sent": "{megabytes:.1f} MB", "Its target": "{most} MB: {is_little:verdict}"}
    table = Table("Agents that swap, and graph", columns)
    for count, graph in ((16, "complete"), (16, "ring"), (32, "ring")):
        seconds, plans = timed_plans([families.swapping_agents(count, graph)] * SEEDS)
        megabytes = max(each.history.bytes_sent for each in plans) / 1e6
        sent = {"most": MOST_SENT, "is_little": megabytes < MOST_SENT} if count == 16 else {}
        values = planning_times(seconds) | against(np.median(seconds), 10) | sent
        table.add(f"{count}, {graph}", **values, megabytes=megabytes)
    return table


def slabs():
    """The thesis's Table 6.1: Johnny, from a straight line through the obstacle."""
    robot = Robot(
        name="johnny", start=(0.2, 0), goal=(0.8, 0.8), start_yaw=0.9273, **PRESETS["johnny"]
    )
    scenario = Scenario(robots=[robot], obstacles=[Sphere((0.5, 0.4), 0.12)])
    table = Table(
        "Obstacle constraint",
        {
            "Solves until drivable and clear": "{until_clear}",
            "Until it moves under 1 mm": "{until_still}",
            "Norm of v": "{speed:.4f}",
            "Norm of ω": "{turn:.4f}",
        },
    )
    nobody = Others(np.empty((0, 41, 4)), np.empty(0), np.empty(0))
    for way in ("slab", "plain"):
        problem = Problem(replace(scenario, planner=PlannerSettings(linearisation=way)))
        scvx = Scvx(problem.inflated(SPARE), np.linspace(robot.start, robot.goal, 41), 14.0)
        clear, converged = [], False
        while not converged and len(clear) < 100:
            before = scvx.path
            scvx.improve(nobody, 1.0, 1)
            clear.append(scvx.settled(nobody))
            converged = clear[-1] and np.abs(scvx.path - before)[:, :2].max() < 1e-3
        speed, turn = np.linalg.norm([scvx.path[1:, 3], np.diff(scvx.path[:, 2])], axis=1) * 40 / 14
        solves = {"until_clear": clear.index(True) + 1, "until_still": len(clear)}
        table.add(way, **solves, speed=speed, turn=turn)
    return table


def solvers():
    """The subproblems of one negotiation, given to each solver afresh."""
    import clarabel
    import osqp
    import piqp

    problems, solve = [], Program.solve

    def noting(program, data):
        problems.append(
            {"P": program.quadratic, **{key: value.copy() for key, value in data.items()}}
        )
        return solve(program, data)

    Program.solve = noting
    try:
        timed_plans([families.crossing()])
    finally:
        Program.solve = solve

    def stacked(data):
        rows = sparse.vstack([data["A"], data["G"], sparse.identity(len(data["c"]))], "csr")
        return rows, *(
            np.concatenate([data["b"], data[f"h_{side}"], data[f"x_{side}"]]) for side in "lu"
        )

    def by_piqp(data):
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = 1e-5
        solver.setup(**data)
        return timed(lambda: solver.solve() == piqp.PIQP_SOLVED)

    def by_osqp(data):
        solver, (rows, low, high) = osqp.OSQP(), stacked(data)
        solver.setup(
            data["P"],
            data["c"],
            rows.tocsc(),
            low,
            high,
            verbose=False,
            eps_abs=1e-5,
            eps_rel=1e-7,
            max_iter=20_000,
        )
        return timed(lambda: solver.solve(raise_error=False).info.status == "solved")

    def by_clarabel(data):
        (rows, low, high), equal, settings = (
            stacked(data),
            len(data["b"]),
            clarabel.DefaultSettings(),
        )
        settings.verbose, settings.tol_feas, settings.tol_gap_rel = False, 1e-5, 1e-5
        sides = np.concatenate([high, -low[equal:]])
        rows, sides = (
            sparse.vstack([rows, -rows[equal:]], "csr")[np.isfinite(sides)],
            sides[np.isfinite(sides)],
        )
        cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(sides) - equal)]
        solver = clarabel.DefaultSolver(
            sparse.triu(data["P"], format="csc"), data["c"], rows.tocsc(), sides, cones, settings
        )
        return timed(lambda: str(solver.solve().status) == "Solved")

    table = Table("Solver", {"Solved": SOLVED, "Median solve": "{median:time}"})
    for name, run in (("PIQP", by_piqp), ("Clarabel", by_clarabel), ("OSQP", by_osqp)):
        seconds, solved = np.array([run(data) for data in problems]).T
        table.add(name, solved=int(solved.sum()), tried=len(problems), median=np.median(seconds))
    return table


def unicycles():
    return [part() for part in (times, slabs, graphs, crowds, solvers)]
