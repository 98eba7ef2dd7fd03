"""Seeded missions."""

from dataclasses import replace

import numpy as np

from multi_robot_planner import Box, Cylinder, Formation, Robot, Scenario, Waypoint
from multi_robot_planner.model.examples import example, fleet, scattered
from testbed import families

SHOW_DRONE = {
    "model": "quadrotor",
    "radius": 1.5,
    "max_speed": 8.0,
    "max_accel": 4.0,
    "max_climb": 2.0,
    "max_descent": 2.0,
    "lift_height": 2.5,
}
SPACING = 3.3  # m, which is 10% more than those drones need


def with_via(robots, via):
    return [replace(robot, via=own) for robot, own in zip(robots, via, strict=True)]


def patrol(seed, count=8):
    """Each flies through four of the same twenty places, round a pillar, and comes back."""
    random, homes = np.random.default_rng(seed), families.ring(count, 3.0, 1.2)[0]
    places = scattered(30, (-3, -3, 1), (3, 3, 2), 0.6, random)
    places = places[np.hypot(*places.T[:2]) > 0.9][:20]
    via = [random.permutation(places)[:4] for _ in homes]
    robots = with_via(fleet(homes, homes, **families.DRONE), via)
    return Scenario(robots=robots, obstacles=[Cylinder((0, 0), 0.4)])


def picking(seed, count=12):
    """Unicycles stop three times between shelves, and come back."""
    random, homes = np.random.default_rng(seed), [(-2.0, float(k)) for k in range(count)]
    spots = [(x, y) for x in range(1, 18) for y in (3, 6, 9)]
    via = [[Waypoint(at, hold=2.0) for at in random.permutation(spots)[:3]] for _ in homes]
    body = families.UNICYCLE | {"radius": 0.3, "margin": 0.05, "max_speed": 1.0, "max_accel": 1.0}
    shelves = families.warehouse(seed, deepest=1.0).obstacles
    return Scenario(robots=with_via(fleet(homes, homes, **body), via), obstacles=shelves)


def timetable(seed, count=4):
    """One after another, they hold one place and then fly through another, each at its time."""
    random, (starts, goals) = np.random.default_rng(seed), families.ring(count, 3.0, 1.0)
    times, gate = 4.0 + 3.0 * random.permutation(count), random.uniform((-1, 1, 1), (1, 2, 2))
    via = [[Waypoint((0, 0, 1.5), time=t, hold=1.0), Waypoint(gate, time=t + 4.0)] for t in times]
    return Scenario(robots=with_via(fleet(starts, goals, **families.DRONE), via))


def indoor_show(seed, count=16):
    """From pads to a ring, a column for a few, and a cloud, and back."""
    random, pads = np.random.default_rng(seed), flat_grid(count, 0.6)
    shapes = [
        families.ring(count, 2.0, 1.5, random.uniform(0, 1))[0],
        [(0, 0, 1 + 0.9 * k) for k in range(4)],
        scattered(count, (-2, -2, 1), (2, 2, 3), 0.9, random),
    ]
    formations = [Formation(points, hold=2.0) for points in shapes]
    return Scenario(robots=fleet(pads, pads, **families.DRONE), formations=formations)


def agile_drones(seed):
    """Up to 25 m/s², with little or no margin, among walls that stand just beyond their stops.

    By the seed they have plain goals, waypoints or formations, and some have a duration.
    """
    random = np.random.default_rng([seed, 25])
    count, radius = random.integers(1, 7), random.uniform(0.08, 0.4)
    body = {
        "model": "quadrotor",
        "radius": radius,
        "margin": random.choice([0.0, 0.02, 0.05, 0.15, 0.4]),
        "downwash": random.choice([1.0, 2.0]),
        "max_speed": random.uniform(1, 10),
        "max_accel": random.uniform(1, 25),
    }
    safe = radius + body["margin"]
    apart = 2.1 * safe * body["downwash"]
    starts, goals, *stops = (
        scattered(count, (0, 0, 1), (12, 12, 3), apart, random) for _ in range(4)
    )
    if random.random() < 0.4:
        starts = np.pad(scattered(count, (0, 0), (12, 12), 2.5 * safe, random), ((0, 0), (0, 1)))
    used = np.vstack([starts, goals, *stops])
    (low, high), gap = (used.min(0), used.max(0)), safe + random.uniform(0.005, 0.05)
    walls = [Box((x, 6), (1, 30)) for x in (low[0] - gap - 0.5, high[0] + gap + 0.5)]
    walls += [Box((6, y), (30, 1)) for y in (low[1] - gap - 0.5, high[1] + gap + 0.5)]
    poles = random.uniform(0, 12, (8, 2))
    poles = poles[np.linalg.norm(poles[:, None] - used[:, :2], axis=2).min(1) > gap + 0.4]
    robots, formations = fleet(starts, goals, **body), []
    if seed % 3 == 1:
        holds = random.choice([0.0, 1.0], 2)
        via = [
            list(map(Waypoint, own, (0, 0), (None, None), holds))
            for own in zip(*stops, strict=True)
        ]
        robots = with_via(robots, via)
    elif seed % 3 == 2:
        formations = [Formation(points, random.choice([0.0, 1.0])) for points in stops]
    legs = 3 if seed % 3 else 1
    return Scenario(
        robots=robots,
        obstacles=[*walls, *(Cylinder(pole, 0.4) for pole in poles)],
        formations=formations,
        duration=legs * (2 + 14 / body["max_speed"]) if random.random() < 0.25 else None,
    )


def flat_grid(count, spacing=SPACING):
    grid = np.column_stack(np.divmod(np.arange(count), int(np.ceil(count**0.5)))) * spacing
    return np.pad(grid - grid.max(0) / 2, ((0, 0), (0, 1)))


def upright_grid(count):
    x, z, _ = flat_grid(count).T
    return np.column_stack([x, np.zeros(count), z - z.min() + 15])


def flat_to_upright(count):
    robots = [
        Robot(name=f"r{i}", start=pad, **SHOW_DRONE) for i, pad in enumerate(flat_grid(count))
    ]
    return Scenario(robots=robots, goals=upright_grid(count))


def outdoor_show(count, formations=5):
    """A wall, the example's three shapes and a cube, from pads and back."""
    side, pads = int(np.ceil(count ** (1 / 3))), flat_grid(count)
    cube = np.array(np.unravel_index(np.arange(count), (side,) * 3)).T * SPACING
    cube += np.array([-cube.max() / 2, -cube.max() / 2, 15])
    shapes = [
        Formation(upright_grid(count), 5.0),
        *example("show", count).formations,
        Formation(cube, 5.0),
    ]
    return Scenario(robots=fleet(pads, pads, **SHOW_DRONE), formations=shapes[:formations])


def smooth_curve(seed, waypoints=20):
    """A lone drone on a helix, a figure of eight or a slalom; and the curve's length."""
    random, s = np.random.default_rng(seed), np.linspace(0, 1, 100 * (waypoints + 1) + 1)
    size, turn = random.uniform(1, 1.5), 2 * np.pi * s
    x, y, z = [
        (2 * np.cos(1.5 * turn), 2 * np.sin(1.5 * turn), 2 * s),
        (5 * np.sin(turn), 2.5 * np.sin(2 * turn), 0.4 * np.sin(turn)),
        (20 * s, 1.5 * np.sin(2 * turn), 0.5 * np.sin(turn / 2)),
    ][seed % 3]
    curve = size * np.column_stack([x, y, z]) + (0, 0, 1.5)
    drone = Robot(
        name="r0", start=curve[0], goal=curve[-1], via=curve[100:-1:100], **families.DRONE
    )
    return Scenario(robots=[drone]), np.linalg.norm(np.diff(curve, axis=0), axis=1).sum()


MISSIONS = {each.__name__: each for each in (patrol, picking, timetable, indoor_show)}
