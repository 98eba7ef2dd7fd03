"""The CUDA kernels against the CPU's: built for the host, and on a device if there is one.

`make benchmark ONLY=gpu` runs this file without conftest.py, so it needs nothing but pytest.
"""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_sound
from tangles import after, on_own_clocks, started, tangle

from multi_robot_planner import Sphere, plan
from multi_robot_planner.backends.cpu import CpuBackend
from multi_robot_planner.backends.cuda import CudaBackend, why_no_cuda
from multi_robot_planner.backends.interface import EXCESS, PENETRATION
from multi_robot_planner.model.examples import example
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.alternating.optimiser import BATCH, JOINT
from multi_robot_planner.planners.methods.alternating.schedule import stage_alone
from testbed import choreographies, families
from testbed.host_cuda import HostBackend, as_the_gpu


@pytest.fixture(params=["on_host", "on_gpu"])
def backend(request):
    if request.param == "on_host":
        return HostBackend()
    if reason := why_no_cuda():
        pytest.skip(reason)
    return CudaBackend()


@pytest.mark.parametrize("method", [BATCH, JOINT])
@pytest.mark.parametrize("offset", [(0, 0, 0), (5e5, 5.4e6, 300)])
def test_iterations_equal_the_cpus(backend, method, offset):
    problem = tangle(offset=offset)
    ours, theirs = (started(problem, method, each) for each in (CpuBackend(), backend))
    first = after(*ours, 1)
    assert (first[1] > 1).sum() > 60
    assert np.allclose(after(*theirs, 1)[1], first[1], rtol=2e-3, atol=2e-3)
    expected, found = (after(*each, 3)[0] for each in (ours, theirs))
    assert np.median(np.abs(expected - first[0]).max((0, 2))) > 0.2
    # Rounding can tip a contact to another step, and so change a few robots.
    assert np.quantile(np.abs(found - expected).max((0, 2)), 0.9) < 1e-3


@pytest.mark.parametrize("method", [BATCH, JOINT])
def test_iterations_on_own_clocks_equal_the_cpus(backend, method):
    found = []
    for each in (CpuBackend(), backend):
        attempt, optimiser = on_own_clocks(method, each)
        course, late = attempt._course, np.arange(0, 60, 5)
        alone = stage_alone(course.basis, 1.0, 3.0, 3.0, attempt._orders)
        steps = [after(optimiser, alone, 5)[0], optimiser.residuals()]
        course.put_off(late, np.full(len(late), 3))
        optimiser.revise(late)
        steps += [after(optimiser, attempt._stage(8), 1)[0], optimiser.residuals()]
        found.append([*steps, after(optimiser, attempt._stage(8), 2)[0]])
    (smooth, excess, revised, residuals, last), theirs = found
    assert (excess[EXCESS] > 0.1).sum() > 10
    assert (residuals[PENETRATION] > 1).sum() > 30
    assert np.abs(theirs[0] - smooth).max() < 1e-3 > np.abs(theirs[2] - revised).max()
    assert np.allclose(theirs[1], excess, 1e-2, 1e-2)
    assert np.isclose(theirs[3], residuals, 1e-2, 1e-2).mean(1).min() > 0.9
    assert np.quantile(np.abs(theirs[4] - last).max((0, 2)), 0.9) < 1e-3


@pytest.mark.parametrize("method", [BATCH, JOINT])
def test_iterations_repeat_to_the_bit(backend, method):
    """Threads that race would show here: 300 robots meet at one place."""
    heap = Problem(families.circle(300, 20))
    first, second = (after(*started(heap, method, backend), 6)[0] for _ in range(2))
    assert np.isfinite(first).all()
    assert (first == second).all()


@pytest.mark.parametrize("method", ["batch", "joint"])
@pytest.mark.parametrize(
    "scenario",
    [
        replace(families.crowd(60), obstacles=[Sphere((4, 4, -1), 1.6)]),
        example("hallway", 12),
        families.hurried_crowd(60),
        choreographies.zigzags(0, 12, 10.0),
    ],
)
def test_the_whole_loop_gives_a_sound_plan(backend, scenario, method):
    with as_the_gpu(backend):
        assert_sound(scenario, plan(scenario, method, "cuda"))
