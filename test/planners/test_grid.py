"""Crowds on a grid."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from oracle import assert_flown, assert_sound, together, with_settings
from samples import NAV2

from multi_robot_planner import Bounds, Box, Scenario, check, load_scenario, plan, simulate
from multi_robot_planner.backends.choice import choose_backend
from multi_robot_planner.model.arrivals import arrival_times
from multi_robot_planner.model.examples import fleet, scattered
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.api import ENGINE
from multi_robot_planner.planners.core import budget
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.core.gate import Gate
from multi_robot_planner.planners.core.strategy import Options, Stall
from multi_robot_planner.planners.methods import search
from multi_robot_planner.planners.methods.alternating import strategy
from multi_robot_planner.planners.methods.alternating.attempt import Attempt
from multi_robot_planner.planners.methods.lacam.cells import grids
from multi_robot_planner.planners.methods.lacam.ends import end_cells
from multi_robot_planner.planners.methods.lacam.graph import make_graph
from multi_robot_planner.planners.methods.lacam.refinement import refined
from multi_robot_planner.planners.methods.lacam.search import first_solution
from multi_robot_planner.planners.methods.lacam.solver import plan_on_grid
from multi_robot_planner.planners.policy import Traits
from testbed import families
from testbed.families import TURTLEBOT

TURTLEBOT = TURTLEBOT


def drawn(rows, moves):
    """Cells of 1 m, in which # is blocked."""
    cells = np.array([list(row) for row in rows])
    boxes = [Box(cell + 0.5, (1, 1)) for cell in np.argwhere(cells.T == "#")]
    starts, goals = np.array(moves).swapaxes(0, 1) + 0.5
    bounds = Bounds((0.3, 0.3), np.array(cells.T.shape) - 0.3)
    return Scenario(robots=fleet(starts, goals, **families.ROVER), obstacles=boxes, bounds=bounds)


def solved(scenario, seed=0):
    """The graph, LaCAM's solution and the refined one."""
    problem = Problem(scenario)
    grid = next(each for each in grids(problem) if each.spacing[0] == 1)
    graph = make_graph(grid.neighbours, end_cells(problem, grid), [seed], Budget(60))
    first = first_solution(graph, 20_000, Budget(60))
    return graph, first, None if first is None else refined(graph, grid, first, 1.0, Budget(60))


def steps(graph, solution):
    """The sum of arrival steps of a solution, which must obey the rules of the grid."""
    assert (solution[0] == graph.starts).all()
    assert (solution[-1] == graph.goals).all()
    for before, after in pairwise(solution):
        assert len(set(after)) == len(after)
        assert ((graph.neighbours[before] == after[:, None]).any(1) | (before == after)).all()
        moves = {(a, b) for a, b in zip(before, after, strict=True) if a != b}
        assert not moves & {(b, a) for a, b in moves}
    return ((solution != graph.goals) * np.arange(1, len(solution) + 1)[:, None]).max(0).sum()


def on_grid(scenario):
    gate = Gate(Problem(scenario))
    plan_on_grid(gate, Budget(60), Options(ENGINE, "auto", choose_backend("cpu", 1), 0), 0)
    return gate.best


def test_two_robots_pass_in_a_corridor_by_its_only_alcove_in_the_least_steps():
    graph, _, best = solved(drawn([".....", "##.##"], [((0, 0), (4, 0)), ((4, 0), (0, 0))]))
    assert steps(graph, best) == 11


def test_a_corridor_with_no_alcove_has_no_solution():
    assert solved(drawn(["....."], [((0, 0), (4, 0)), ((4, 0), (0, 0))]))[1] is None


def test_four_robots_change_their_order_in_a_dead_end():
    rows = ["...#####", "........", "...#####"]
    graph, first, _ = solved(drawn(rows, [((7 - k, 1), (4 + k, 1)) for k in range(4)]))
    assert steps(graph, first) > 0


@pytest.mark.parametrize(("seed", "count", "side"), [(0, 40, 9), (1, 70, 12), (2, 60, 70)])
def test_solutions_obey_the_rules_and_refining_only_improves_them(seed, count, side):
    graph, first, best = solved(families.tiles(seed, count, side, 0.15), seed)
    least = graph.distances[range(count), graph.starts].sum()
    assert least <= steps(graph, best) < steps(graph, first)
    assert len(best) <= len(first)


def drones_behind_a_wall():
    random = np.random.default_rng(0)
    starts = scattered(20, (-4, -3, 0.5), (-1, 3, 4), 0.9, random)
    wall, bounds = Box((0, 0, 1), (0.4, 9, 3)), Bounds((-5, -4, 0.3), (5, 4, 4.5))
    robots = fleet(starts, starts * [-1, -1, 1], **families.DRONE)
    return Scenario(robots=robots, obstacles=[wall], bounds=bounds)


def moving(scenario):
    robots = [replace(scenario.robots[0], start_velocity=(0.3, 0)), *scenario.robots[1:]]
    return replace(scenario, robots=robots)


def far_away(scenario):
    offset = np.array([5e5, 5.4e6])
    robots = [replace(r, start=r.start + offset, goal=r.goal + offset) for r in scenario.robots]
    return Scenario(robots=robots)


def with_body(scenario, every=1, **body):
    robots = list(scenario.robots)
    robots[::every] = [replace(robot, **body) for robot in robots[::every]]
    return replace(scenario, robots=robots)


TILES = families.tiles(0, 20, 9)
FITTING = {
    "on the lattice": TILES,
    "anywhere": families.shelves(0, 30, families.ROVER, 2),
    "unicycles": with_body(families.shelves(0, 30, TURTLEBOT, 2), 2, start_yaw=2.0, goal_yaw=-1.0),
    "a mixed fleet": with_body(TILES, 2, model="unicycle", radius=0.2, max_speed=0.5),
    "jerk": with_body(TILES, max_jerk=5.0),
    "jerk on wheels": with_body(TILES, model="unicycle", max_jerk=5.0),
    "a duration": replace(TILES, duration=60.0),
    "a moving start": moving(TILES),
    "far from the origin": far_away(TILES),
    "drones": drones_behind_a_wall(),
}


@pytest.mark.parametrize("scenario", FITTING.values(), ids=FITTING)
def test_a_grid_solution_becomes_a_sound_plan(scenario):
    assert_sound(scenario, on_grid(scenario))


def test_a_door_that_no_grid_passes_is_left_to_the_search():
    walls = [Box((0, 0.137 + side * 3.305), (0.3, 6)) for side in (-1, 1)]
    scenario = replace(families.doorway(0, 4), obstacles=walls)
    assert on_grid(scenario) is None


def test_auto_takes_a_crowd_to_the_grid_at_once_and_then_cuts_its_corners(monkeypatch):
    monkeypatch.delattr(Attempt, "run")
    scenario = families.tiles(3, 60, 20, 0.15)
    result, common = plan(scenario), plan(together(scenario))
    assert result.method == "grid+route"
    assert_sound(scenario, result)
    assert arrival_times(result.pieces).sum() < 0.97 * arrival_times(common.pieces).sum()
    assert plan(scenario).to_json() == result.to_json()


def test_fleets_that_the_optimiser_does_well_with_do_not_begin_on_a_grid():
    open_ring = Scenario(robots=fleet(*families.ring(64, 9.0), **families.ROVER))
    unicycles = together(families.headings(0))
    for scenario in (open_ring, families.forest(0), families.warehouse(0), unicycles):
        options = Options(ENGINE, "auto", choose_backend("cpu", 1), 0)
        assert not Traits(Problem(scenario), options).is_on_a_grid_first


def test_a_grid_that_is_jammed_gives_way_to_a_far_better_plan():
    few, many = (
        arrival_times(plan(families.warehouse(1, count)).pieces).mean() for count in (49, 70)
    )
    assert many < 2 * few


def test_an_interrupt_ends_the_work_even_on_a_jammed_grid(monkeypatch):
    monkeypatch.setattr(budget, "_REPORT_EVERY", 0.0)
    seen = []
    result = plan(
        families.warehouse(1, 70),
        progress=lambda stage: seen.append(stage) or "improving" not in stage,
    )
    assert (result.method, "improving" in seen[-1]) == ("grid", True)


def test_a_strategy_keeps_its_turn_for_as_long_as_it_makes_progress(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(budget, "working_time", lambda: clock[0])
    whole = budget.Budget(10.0)
    with whole.turn(0.4):
        for clock[0] in range(8):
            whole.note_progress(clock[0] / 9)
            whole.spend("working")
        clock[0] = 9.0
        with pytest.raises(budget.OutOfTimeError):
            whole.spend("stalling")
    assert whole.left == 1.0


def test_an_optimiser_that_never_ends_leaves_time_for_the_others(monkeypatch):
    clock = [0.0]

    def stall(gate, own_budget, options):
        while True:
            clock[0] += 1.0
            own_budget.spend("stalling")
            yield Stall.CLOSE

    monkeypatch.setattr(budget, "working_time", lambda: clock[0])
    monkeypatch.setattr(strategy, "attempts", stall)
    monkeypatch.setattr(search, "attempts", stall)
    assert plan(together(families.tiles(0, 30, 12, 0.0))).method == "route"
    monkeypatch.setattr("multi_robot_planner.planners.methods.routes.attempts", stall)
    assert plan(together(families.tiles(0, 30, 12, 0.0))).method == "grid"


def test_an_interrupt_while_the_grid_solution_improves_still_gives_a_plan(monkeypatch):
    def progress(stage):
        stages.append(stage)
        if "improving" in stage:
            raise KeyboardInterrupt

    monkeypatch.setattr(budget, "_REPORT_EVERY", 0.0)
    scenario, stages = families.tiles(3, 60, 20, 0.15), []
    assert check(scenario, plan(scenario, progress=progress))
    assert sum("improving" in stage for stage in stages) == 1


def test_turtlebots_on_a_nav2_map_are_planned_on_a_grid_and_arrive(tmp_path):
    image = np.full((100, 140), 254, np.uint8)
    image[[0, -1]] = image[:, [0, -1]] = image[25:40, 25:115] = image[60:75, 25:115] = 0
    (tmp_path / "map.pgm").write_bytes(b"P5\n140 100\n255\n" + image.tobytes())
    (tmp_path / "map.yaml").write_text(
        NAV2.replace("room", "map").replace("0.5", "0.05").replace("-1, -2", "0, 0")
    )
    (tmp_path / "s.yaml").write_text(
        "map: map.yaml\nrobots: [{start: [1, 1], goal: [2, 1], radius: 0.1}]"
    )
    mapped, random = load_scenario(tmp_path / "s.yaml"), np.random.default_rng(0)
    ends = [
        families.clear_of(mapped.obstacles, 50, (0.2, 0.2), (6.8, 4.8), 0.14, random)
        for _ in range(2)
    ]
    scenario = with_settings(replace(mapped, robots=fleet(*ends, **TURTLEBOT)), effort=0.2)
    result = plan(scenario)
    assert (result.method, len(result)) == ("grid+route", 50)
    assert not simulate(scenario, result).violations


def test_unicycles_can_fly_the_grid_plan_as_it_is():
    scenario = with_body(families.tiles(1, 6, 4), model="unicycle", margin=0.02)
    assert_flown(scenario, simulate(scenario, on_grid(scenario)))
