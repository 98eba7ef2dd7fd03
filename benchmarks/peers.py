"""What the optimisers are compared with. Each returns positions of shape (times, robots, 3)."""

import dense
import numpy as np

from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.alternating.basis import basis_for
from multi_robot_planner.planners.alternating.guess import bends, straight_lines

_ORCA_STEP = 0.05  # s


def orca(scenario, seed):
    """ORCA's whole run, in the plane, at the mean speed that would arrive on time."""
    import pyrvo

    problem, random = Problem(scenario), np.random.default_rng(seed)
    radius = float(problem.radius.max())
    speed = float(np.linalg.norm(problem.goal - problem.start, axis=1).max()) / scenario.duration
    world = pyrvo.RVOSimulator()
    world.set_time_step(_ORCA_STEP)
    world.set_agent_defaults(5.0, 10, 2.0, 2.0, 1.05 * radius, 1.5 * speed)
    for start in problem.start:
        world.add_agent(start[:2].tolist())
    corners = np.exp(2j * np.pi * np.arange(12) / 12) / np.cos(np.pi / 12)
    for ball in scenario.obstacles:
        world.add_obstacle(
            [(p.real, p.imag) for p in complex(*ball.center[:2]) + ball.radius * corners]
        )
    world.process_obstacles()
    places = [problem.start[:, :2]]
    while len(places) < 6 * scenario.duration / _ORCA_STEP:
        ahead = problem.goal[:, :2] - places[-1]
        left = np.linalg.norm(ahead, axis=1, keepdims=True)
        if left.max() < 0.1:
            break
        wanted = ahead * np.minimum(speed / (left + 1e-9), 2.0) + random.normal(
            0, 0.02, ahead.shape
        )
        wanted += 0.2 * wanted[:, ::-1] * (1, -1) * (left > 1)  # keep right, or it deadlocks
        for i, velocity in enumerate(wanted.tolist()):
            world.set_agent_pref_velocity(i, velocity)
        world.do_step()
        places.append(
            np.array([world.get_agent_position(i).to_tuple() for i in range(len(problem))])
        )
    return np.dstack([places, np.tile(problem.start[:, 2], (len(places), 1))])


def dense_batch(scenario, seed):
    """The batch paper as written: all pairs at 100 samples, 100 iterations, radii 10% larger."""
    problem, basis = Problem(scenario), basis_for(8, 4)
    sample, apart = basis.at(np.linspace(0, 1, 100)), 2.2 * problem.radius[0]
    coefficients = problem.start + straight_lines(problem, basis, scenario.duration, {}, None)
    coefficients += bends(problem, basis, 1.0, np.random.default_rng(seed))
    obstacles = [
        (np.array(ball.center), 1.1 * (ball.radius + problem.radius[0]))
        for ball in scenario.obstacles
    ]
    multipliers = 0.0
    for _ in range(100):
        coefficients, multipliers = dense.batch_step(
            coefficients, multipliers, sample, basis.bending, 10.0, apart, apart, obstacles
        )
    return np.einsum("tk,knd->tnd", basis.at(np.linspace(0, 1, 400)), coefficients)
