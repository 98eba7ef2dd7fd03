"""The compiled iteration: against plain arithmetic, on threads, and as machine code."""

import multiprocessing
import platform
import re
from dataclasses import replace
from itertools import product

import numba
import numpy as np
import pytest
from oracle import assert_sound, with_settings
from scipy.spatial import cKDTree
from tangles import BUFFER, after, started, tangle

from multi_robot_planner import Scenario, check, plan
from multi_robot_planner.backends import cpu, cpu_pairs
from multi_robot_planner.backends.cpu import CpuBackend
from multi_robot_planner.backends.interface import SAMPLES
from multi_robot_planner.certify import pairs
from multi_robot_planner.model.examples import fleet, scattered
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.core.budget import Budget
from multi_robot_planner.planners.core.gate import Gate
from multi_robot_planner.planners.methods.alternating.attempt import Attempt
from multi_robot_planner.planners.methods.alternating.basis import FREE, basis_for
from multi_robot_planner.planners.methods.alternating.optimiser import BATCH, JOINT
from multi_robot_planner.runtime.threads import in_parallel
from testbed import families, large_worlds


def sampled_penetrations(problem, coefficients, spans):
    """Of every pair and every shape, at many points of each straight step."""
    basis, shares = basis_for(spans), np.linspace(0, 1, 25)[:, None]

    def between(values):
        values = values.reshape(spans, -1, 1, values[0].size)
        return (values[:, :-1] + shares * np.diff(values, axis=1)).reshape(-1, values.shape[-1])

    sample = basis.at((np.arange(spans)[:, None] + np.linspace(0, 1, SAMPLES)).ravel() / spans)
    places = between(np.tensordot(sample, coefficients + problem.start, 1))
    places, fade = places.reshape(len(places), -1, 3), between(sample[:, FREE].sum(1))
    radius, found = problem.safe_radius, []
    for i in range(len(problem)):
        offsets = places - places[:, i : i + 1]
        offsets[..., 2] /= np.maximum(problem.downwash, problem.downwash[i])
        gaps = np.linalg.norm(offsets, axis=2) - radius - radius[i]
        gaps[:, i] = problem.world.nearest(places[:, i], 9.0).distance - radius[i]
        found.append((1 - gaps / (BUFFER * (radius + radius[i]) * fade + 1e-7)).max())
    return np.maximum(found, 0.0)


@pytest.mark.parametrize("extent", [(25, 25, 6), (0.1, 45, 45), (200, 3, 3), (15, 15, 15)])
def test_no_contact_is_missed(extent):
    """The fleet's shape decides the grid. Its robots all go one way, so only some of them meet."""
    random, obstacles = np.random.default_rng(0), tangle().scenario.obstacles
    starts = scattered(90, (0, 0, 0), extent, 2.2, random)
    robots = fleet(starts, starts + random.normal(0, 2.5, starts.shape) + 30, radius=0.3)
    robots[::3] = [replace(robot, radius=0.45, downwash=2.0) for robot in robots[::3]]
    problem = Problem(Scenario(robots=robots, obstacles=obstacles, duration=12.0))
    coefficients, found = after(*started(problem, JOINT, CpuBackend()), 1)
    expected = sampled_penetrations(problem, coefficients, 12)
    assert 5 < (expected > 1).sum() < 85
    assert ((found > 1) == (expected > 1)).all()
    assert np.median(np.abs(found / (expected + 1e-9) - 1)[(expected > 0) & (expected < 99)]) < 0.02


@pytest.fixture
def threads(monkeypatch):
    """Sets their number, and has even a small fleet use them."""
    monkeypatch.setattr(cpu, "_WINDOWS_PER_THREAD", 1)
    monkeypatch.setattr(pairs, "_BOXES_PER_THREAD", 1)

    def use(count):
        for module in (cpu, pairs):
            monkeypatch.setattr(module, "thread_count", lambda: count)

    return use


@pytest.mark.parametrize("method", [BATCH, JOINT])
def test_iterations_are_the_same_on_any_number_of_threads(threads, method):
    problem, found = tangle(count=200), []
    for count in (1, 2, 3, 8):
        threads(count)
        found.append(after(*started(problem, method, CpuBackend()), 8)[0].tobytes())
    assert len(set(found)) == 1


@pytest.mark.parametrize("scenario", [families.circle(32, 20), families.forest(2)])
def test_plans_and_verdicts_are_the_same_on_any_number_of_threads(threads, scenario):
    scenario, found = with_settings(scenario, arrive="together"), []
    wider = replace(scenario, robots=[replace(each, radius=2.0) for each in scenario.robots])
    for count in (1, 2, 5):
        threads(count)
        result = plan(scenario)
        found.append((result.to_json(), check(wider, result).violations))
    assert found[0][1]
    assert found[0] == found[1] == found[2]


def test_a_stall_is_given_up_at_the_same_iteration_on_any_number_of_threads(threads):
    found = []
    for count, seed in product((1, 2), range(6)):
        threads(count)
        problem = Problem(families.warehouse(seed))
        attempt = Attempt(problem, JOINT, CpuBackend(), 0)
        is_proved = attempt.run(Gate(problem), Budget(60), seed)
        found.append((is_proved, attempt._optimiser.coefficients().tobytes()))
    assert not all(is_proved for is_proved, _ in found)
    assert found[:6] == found[6:]


def test_a_failure_on_another_thread_reaches_the_caller():
    def work(part):
        return 1 / (part - 2)

    with pytest.raises(ZeroDivisionError):
        in_parallel(work, 4)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_plans_too(threads):
    threads(2)
    expected = plan(families.circle(16)).to_json()
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: exit(plan(families.circle(16)).to_json() != expected))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="other instructions")
def test_the_machine_code_uses_vector_instructions():
    """In the test of each near pair. Cached code cannot be read, so it is compiled anew."""
    compiled, real = numba.njit(cpu_pairs._keep_near.py_func), np.float32
    rows = (
        np.ones((2, 11), real),
        np.ones((2, 3, 8), real),
        np.zeros(2, real),
        np.zeros((2, 1), real),
    )
    assert compiled(*rows, 1) == 1
    (assembly,) = compiled.inspect_asm().values()
    vector = re.findall(
        r"(?:add|sub|mul|div)\d*ps\s|\sf(?:add|sub|mul|mla|div)\s+v\d+\.4s", assembly
    )
    scalar = re.findall(r"(?:add|sub|mul|div)\d*s[sd]\s|\sf(?:add|sub|mul|div)\s+[sd]\d", assembly)
    # As a share, since LLVM unrolls the loop for some processors.
    assert len(vector) >= max(20, 2 * len(scalar))


@pytest.mark.parametrize("world", [large_worlds.scanned_wood, large_worlds.scanned_hall])
def test_the_optimiser_finds_its_way_through_a_cloud(world):
    scenario = with_settings(world(0, 60_000), arrive="together")
    result = plan(scenario, "joint")
    assert check(scenario, result)
    places = result.pieces.sample(np.linspace(0, result.duration, 300))[..., :3].reshape(-1, 3)
    distances = cKDTree(scenario.obstacles[0].rows[:, :3]).query(places)[0]
    assert distances.min() > 0.2 + large_worlds.POINT_RADIUS - 1e-6


def test_a_throng_among_trees_needs_no_search():
    scenario = with_settings(families.forest(1), arrive="together")
    results = [plan(scenario, seed=seed) for seed in range(4)]
    assert {each.method for each in results} == {"joint"}
    assert_sound(scenario, results[0])
