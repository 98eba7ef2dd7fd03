"""Seeded families of scenarios, for the benchmarks and the tests."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from multi_robot_planner import Bounds, Box, Cylinder, PlannerSettings, Robot, Scenario, Sphere
from multi_robot_planner.model.examples import fleet, scattered
from multi_robot_planner.model.presets import PRESETS
from multi_robot_planner.model.world import World

PLAIN = {"radius": 0.3}
ROVER = {"radius": 0.3, "max_speed": 1.0, "max_accel": 2.0}
# These two have less margin and more speed than the presets, which makes for harder problems.
DRONE = PRESETS["crazyflie"] | {"margin": 0.05}
TURTLEBOT = PRESETS["turtlebot3"] | {"max_speed": 0.22, "max_turn_rate": 2.84}
UNICYCLE = {
    "model": "unicycle",
    "radius": 0.4,
    "margin": 0.05,
    "max_speed": 1.0,
    "max_turn_rate": 3.0,
}


def ring(count, radius, height=None, phase=0.1024):
    angles = phase + np.arange(count) * 2 * np.pi / count
    points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    if height is None:
        return points, -points
    level = np.full((count, 1), height)
    return np.hstack([points, level]), np.hstack([-points, level])


def clear_of(obstacles, count, low, high, radius, random):
    """Scattered points that leave a robot clear of the obstacles and of each other."""
    points = scattered(3 * count, low, high, 2.3 * radius, random)
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return points[World(obstacles).nearest(padded, 2 * radius).distance > 1.15 * radius][:count]


def circle(count, obstacles=0):
    """An antipodal swap in ten seconds, as in the two optimiser papers."""
    radius = 5.0 if count <= 16 else max(9.0, count * 0.14)
    places = (
        scattered(obstacles, (-4.8, -4.8), (4.8, 4.8), 1.6, np.random.default_rng(0))
        if obstacles
        else []
    )
    spheres = [Sphere((*place, 1.0), 0.4) for place in places]
    return Scenario(
        robots=fleet(*ring(count, radius, 1.0), **PLAIN), obstacles=spheres, duration=10.0
    )


def swapping(count, radius):
    """Robots with limits swap across a ring, in the plane."""
    return Scenario(robots=fleet(*ring(count, radius), **ROVER))


def crowd(count, seed=0):
    """Random starts and goals in a slab 4 m thick, with a robot for every 8 cubic metres."""
    random, side = np.random.default_rng(seed), (2 * count) ** 0.5
    starts, goals = (scattered(count, (0, 0, 1), (side, side, 5), 0.75, random) for _ in range(2))
    return Scenario(robots=fleet(starts, goals, **PLAIN), duration=round(max(side, 5.0), 1))


def hurried_crowd(count, seed=0):
    """The same with limits and no duration, so that each arrives as soon as it can."""
    robots = [replace(each, max_speed=1.7, max_accel=3.0) for each in crowd(count, seed).robots]
    return Scenario(robots=robots)


def pillars(count=32):
    """Drones with limits cross a ring in 15 s, under a ceiling."""
    places = [each.center[:2] for each in circle(count, 20).obstacles]
    return Scenario(
        robots=fleet(*ring(count, 9.0, 1.2), **DRONE),
        obstacles=[Cylinder(place, 0.4) for place in places],
        bounds=Bounds((-10, -10, 0.3), (10, 10, 2.5)),
        duration=15.0,
    )


def flat_crowd(count, seed=0):
    """Random starts and goals on a walled floor, with a robot for every 2 square metres."""
    random, side = np.random.default_rng(seed), (2 * count) ** 0.5
    starts, goals = (scattered(count, (0, 0), (side, side), 0.75, random) for _ in range(2))
    return Scenario(
        robots=fleet(starts, goals, **ROVER), bounds=Bounds((-0.5, -0.5), (side + 0.5, side + 0.5))
    )


def flat(scenario):
    """The same seen from above, so that nobody can dodge upwards."""
    bounds = scenario.bounds
    return replace(
        scenario,
        robots=[
            replace(each, start=each.start[:2], goal=each.goal[:2], lift_height=0.0)
            for each in scenario.robots
        ],
        obstacles=[Cylinder(each.center[:2], each.radius) for each in scenario.obstacles],
        bounds=bounds and Bounds(bounds.min[:2], bounds.max[:2]),
    )


def together(scenario):
    return replace(scenario, planner=replace(scenario.planner, arrive="together"))


def by_method(scenario, method):
    return replace(scenario, planner=replace(scenario.planner, method=method))


def doorway(seed, count=16, body=ROVER):
    random = np.random.default_rng(seed)
    middle, width = (
        random.uniform(-1, 1),
        random.uniform(2.7, 4) * (body["radius"] + body.get("margin", 0)),
    )
    left = np.array([(x, y) for x in (-4, -3) for y in (-1.5, -0.5, 0.5, 1.5)])[: count // 2]
    starts = np.vstack([left, -left]) + random.uniform(-0.03, 0.03, (count, 2))
    walls = [Box((0, middle + side * (3 + width / 2)), (0.3, 6)) for side in (-1, 1)]
    return Scenario(
        robots=fleet(starts, -starts, **body), obstacles=walls, bounds=Bounds((-5, -3), (5, 3))
    )


def window(seed):
    random = np.random.default_rng(seed)
    y, z = random.uniform(-0.8, 0.8), random.uniform(1.2, 1.8)
    width, height = random.uniform(0.6, 1.0), random.uniform(0.7, 1.1)
    starts = np.array(
        [(x, a, b) for x in (-3, 3) for a in (-1.5, -0.5, 0.5, 1.5) for b in (0.8, 2.0)]
    )
    walls = [Box((0, y + side * (3 + width / 2), 1.5), (0.2, 6, 4)) for side in (-1, 1)]
    walls += [Box((0, 0, z + side * (1 + height / 2)), (0.2, 8, 2)) for side in (-1, 1)]
    bounds = Bounds((-4, -2.5, 0.3), (4, 2.5, 2.7))
    return Scenario(
        robots=fleet(starts, starts * [-1, -1, 1], **DRONE), obstacles=walls, bounds=bounds
    )


def bugtrap(seed, body=ROVER):
    random = np.random.default_rng(seed)
    half, depth = random.uniform(2.2, 3), random.uniform(3.5, 5)
    starts = scattered(4, (-1, -1.4), (1.2, 1.4), 1.0, random)
    walls = [Box((2, 0), (0.3, 2 * half))]
    walls += [Box((2.15 - depth / 2, side * half), (depth, 0.3)) for side in (-1, 1)]
    robots = fleet(starts, starts + np.array([6, 0]), **body)
    return Scenario(robots=robots, obstacles=walls, bounds=Bounds((-5, -5), (9, 5)))


def warehouse(seed, count=40, body=ROVER, deepest=1.9):
    random = np.random.default_rng(seed)
    depth = random.uniform(1.0, deepest)
    shelves = [Box((x, y), (4, depth)) for x in (3, 9, 15) for y in (1.5, 4.5, 7.5, 10.5)]
    spots = np.array([(x, y) for x in range(19) for y in (0, 3, 6, 9, 12)], float)
    starts, goals = (random.permutation(spots)[:count] for _ in range(2))
    bounds = Bounds((-1, -0.7), (19, 12.7))
    return Scenario(robots=fleet(starts, goals, **body), obstacles=shelves, bounds=bounds)


def aisles(seed, count, width=1.5):
    """Wide unicycles leave a row of chargers for places in aisles, where none can pass another."""
    random, pitch = np.random.default_rng(seed), 1.2 + width
    racks = [Box((3 + pitch * k, y), (1.2, 8)) for k in range(12) for y in (11, 22)]
    spots = [(3 + pitch * (k + 0.5), y) for k in range(11) for y in (9, 13, 20, 24)]
    starts = [(1 + 1.4 * k, 1) for k in range(count)]
    body = {"radius": 0.54, "margin": 0.1, "max_speed": 1.5, "max_accel": 0.6, "max_turn_rate": 1}
    robots = fleet(starts, random.permutation(spots)[:count], model="unicycle", **body)
    bounds = Bounds((0.7, 0.7), (max(1.4 * count, 14 * pitch), 28))
    return Scenario(robots=robots, obstacles=racks, bounds=bounds)


def forest(seed):
    random = np.random.default_rng(seed)
    trees = [
        Cylinder(place, 0.25) for place in scattered(40, (-5.2, -5.2), (5.2, 5.2), 1.1, random)
    ]
    robots = fleet(*ring(64, 8.0, 1.2, random.random()), **DRONE)
    return Scenario(robots=robots, obstacles=trees, bounds=Bounds((-9, -9, 0.3), (9, 9, 2.5)))


def alcove(seed, body=ROVER):
    """A one-lane corridor with one alcove. On odd seeds the second robot is parked on its goal."""
    random, radius = np.random.default_rng(seed), body["radius"] + body.get("margin", 0)
    half, at = radius * random.uniform(1.2, 1.7), random.uniform(2, 8)
    walls = [Box((5, -half - 1), (14, 2)), Box((at, 3.6 * half + 1), (4, 2))]
    walls += [Box((at + side * (6 + 1.1 * half), half + 2), (12, 4)) for side in (-1, 1)]
    parked = (random.uniform(2, 8), 0)
    other = (parked, parked) if seed % 2 else ((10, 0), (0, 0))
    robots = fleet([(0, 0), other[0]], [(10, 0), other[1]], **body)
    return Scenario(robots=robots, obstacles=walls, bounds=Bounds((-0.5, -2), (10.5, 3)))


def pads(seed, count=12):
    """Drones on the floor change places."""
    random = np.random.default_rng(seed)
    spots = np.pad(scattered(count, (-2, -2), (2, 2), 0.6, random), ((0, 0), (0, 1)))
    return Scenario(robots=fleet(spots, np.roll(spots, 1, axis=0), **DRONE))


def gentle_window(seed):
    """From the floor, through a window and down again, with every limit."""
    scenario, limits = window(seed), {"max_climb": 0.6, "max_descent": 0.4, "max_jerk": 6.0}
    robots = [
        replace(robot, start=(*robot.start[:2], 0), goal=(*robot.goal[:2], 0), **limits)
        for robot in scenario.robots[::4]
    ]
    bounds = replace(scenario.bounds, min=(*scenario.bounds.min[:2], 0))
    return replace(scenario, robots=robots, bounds=bounds)


def walkers(seed, count=10, body=ROVER):
    """Robots cross a street in which five people walk up and down."""
    random = np.random.default_rng(seed)
    starts = np.column_stack([np.full(count, -6.0), np.linspace(-5, 5, count)])
    goals = random.permutation(starts) * [-1, 1]
    people = []
    for x in np.linspace(-3, 3, 5):
        y, takes = random.choice([-7.0, 7.0]), random.uniform(10, 16)
        people.append(Cylinder(radius=0.3, path=((0, x, y), (takes, x, -y), (2 * takes, x, y))))
    return Scenario(robots=fleet(starts, goals, **body), obstacles=people)


def among_movers(seed, count, movers):
    """A thin crowd of drones, through which balls sink from above to below it."""
    random, side = np.random.default_rng(seed), (8 * movers) ** 0.5
    ends = (scattered(count, (0, 0, 1), (side, side, 5), 0.75, random) for _ in range(2))
    robots = fleet(*ends, **PLAIN, max_speed=1.7, max_accel=3.0)
    places = np.array([end[:2] for each in robots for end in (each.start, each.goal)])
    balls = []
    while len(balls) < movers:
        place, time = random.uniform(0, side, 2), random.uniform(0, side / 2)
        if np.linalg.norm(places - place, axis=1).min() > 1.0:
            balls.append(Sphere(radius=0.3, path=((time, *place, 9), (time + 15, *place, -3))))
    return Scenario(robots=robots, obstacles=balls)


def walkers_and_unicycles(seed):
    return walkers(seed, 5, UNICYCLE)


def shutter(seed):
    """The only door is shut at first."""
    scenario = doorway(seed, 4)
    opens = np.random.default_rng(seed).uniform(5, 8)
    door = Box(size=(0.2, 4), path=((opens, 0.3, 0), (opens + 3, 0.3, 5.5)))
    return replace(scenario, obstacles=[*scenario.obstacles, door])


FLIGHT = {
    each.__name__: each for each in (pads, gentle_window, walkers, walkers_and_unicycles, shutter)
}


def headings(seed, count=20, obstacles=0, **changes):
    """Unicycles with random headings at both ends."""
    random = np.random.default_rng(seed)
    boxes = [Box(random.uniform(1, 13, 2), random.uniform(0.5, 2, 2)) for _ in range(obstacles)]
    starts, goals = (clear_of(boxes, count, (0, 0), (14, 14), 0.47, random) for _ in range(2))
    robots = [
        replace(robot, start_yaw=random.uniform(-3, 3), goal_yaw=random.uniform(-3, 3))
        for robot in fleet(starts, goals, **{**UNICYCLE, "max_accel": 1.0, **changes})
    ]
    return Scenario(robots=robots, obstacles=boxes)


def mixed_drones(seed, count=40):
    """Every third drone is larger and slower."""
    random = np.random.default_rng(seed)
    starts, goals = (scattered(count, (0, 0, 0.5), (9, 9, 3), 1.7, random) for _ in range(2))
    robots = fleet(starts, goals, **{**DRONE, "lift_height": 0.0})
    robots[::3] = [replace(robot, radius=0.35, max_speed=1.0) for robot in robots[::3]]
    return Scenario(robots=robots)


def shelves(seed, count=100, body=TURTLEBOT, rows=8):
    """Aisles 1 m wide between shelves, with robots anywhere on the floor."""
    random, radius = np.random.default_rng(seed), body["radius"] + body.get("margin", 0)
    boxes = [Box((x, 2 + 3 * row), (8, 2)) for x in (7, 16, 25) for row in range(rows)]
    low, high = np.full(2, radius), np.array([32, 3 * rows + 1]) - radius
    starts, goals = (
        clear_of(boxes, 2 * count, low, high, radius, random)[:count] for _ in range(2)
    )
    return Scenario(robots=fleet(starts, goals, **body), obstacles=boxes, bounds=Bounds(low, high))


def tiles(seed, count=100, side=32, blocked=0.1):
    """Cells of 1 m, some of them blocked, with robots at their centres as on MovingAI's maps."""
    random = np.random.default_rng(seed)
    is_blocked = random.random((side, side)) < blocked
    regions = ndimage.label(~is_blocked)[0]
    free = np.argwhere(regions == np.bincount(regions[regions > 0]).argmax()) + 0.5
    starts, goals = (random.permutation(free)[:count] for _ in range(2))
    boxes = [Box(cell + 0.5, (1, 1)) for cell in np.argwhere(is_blocked)]
    bounds = Bounds((0.3, 0.3), (side - 0.3, side - 0.3))
    return Scenario(robots=fleet(starts, goals, **ROVER), obstacles=boxes, bounds=bounds)


def crossing(graph="ring", rounds=5, count=4):
    """The thesis's four unicycles, whose straight lines all meet in the middle."""
    ys = np.linspace(0, 15, count)
    robots = fleet([(0, y) for y in ys], [(15, 15 - y) for y in ys], **UNICYCLE)
    settings = PlannerSettings(method="decentralized", graph=graph, consensus_rounds=rounds)
    return Scenario(robots=robots, planner=settings)


def into_circle(count=10):
    """The thesis's ten unicycles on a ring graph, from a line into a circle."""
    goals = ring(count, 5.0, phase=1.0)[0] + np.array([18, 9])
    robots = fleet([(0, 2 * i) for i in range(count)], goals, **{**UNICYCLE, "max_speed": 2.0})
    return Scenario(robots=robots, planner=PlannerSettings(method="decentralized", graph="ring"))


def shared_floor():
    """Four drones, low enough to matter, and four unicycles."""
    drones = fleet(*ring(4, 3.0, 0.5), **DRONE)
    rovers = fleet(*ring(4, 3.0, phase=0.9), **{**UNICYCLE, "radius": 0.25})
    rovers = [replace(rover, name=f"rover{i}") for i, rover in enumerate(rovers)]
    return Scenario(robots=drones + rovers, bounds=Bounds((-4, -4, 0), (4, 4, 1.5)))


def swapping_agents(count, graph):
    """TurtleBots that swap across a circle, with 0.63 m of it for each."""
    places = 0.1 * count * np.exp(2j * np.pi * np.arange(count) / count)
    robots = [
        Robot(
            name=f"r{k}",
            start=(z.real, z.imag),
            goal=(-z.real, -z.imag),
            start_yaw=np.angle(-z),
            **TURTLEBOT,
        )
        for k, z in enumerate(places)
    ]
    return Scenario(robots=robots, planner=PlannerSettings(method="decentralized", graph=graph))


def towers(seed, count=36, sensing_range=None):
    """The tube paper's world: 250 x 200 x 30 m with 40 towers, and a swarm within 10 m."""
    random = np.random.default_rng(seed)
    boxes = [
        Box((*place, 15), (10, 10, 30)) for place in scattered(40, (35, 5), (215, 195), 18, random)
    ]
    if count <= 36:
        block = np.array([(0, y, z) for y in range(0, 12, 2) for z in range(0, 12, 2)], float)[
            :count
        ]
    else:
        side = np.linspace(0, 10, round(count ** (1 / 3) + 0.49))
        block = random.permutation([(x - 5, y, z) for x in side for y in side for z in side])[
            :count
        ]
    starts = block + np.array([8, 95, 10])
    body = {"model": "quadrotor", "radius": 0.4, "max_speed": 5.0, "max_accel": 5.0}
    body["lift_height"] = 0.0  # the paper's drones have none
    return Scenario(
        robots=fleet(starts, starts + np.array([234, 0, 0]), **body),
        obstacles=boxes,
        bounds=Bounds((0, 0, 0), (250, 200, 30)),
        sensing_range=sensing_range,
        planner=PlannerSettings(method="tube"),
    )


def gaps(side=1, wide=4.0, narrow=1.2):
    """A wall with a narrow gap straight ahead, and a wide one to one side."""
    starts = np.array([(x, y, 2) for x in (0, 1.5) for y in (-1.5, 0, 1.5)])
    edges = [(-10, -narrow / 2), (narrow / 2, 4), (4 + wide, 10)]
    walls = [Box((10, side * (a + b) / 2, 2), (0.5, b - a, 6)) for a, b in edges]
    body = {"model": "quadrotor", "radius": 0.4, "max_speed": 2.0, "max_accel": 5.0}
    return Scenario(
        robots=fleet(starts, starts + np.array([20, 0, 0]), **body),
        obstacles=walls,
        bounds=Bounds((-2, -9, 0), (24, 9, 4)),
        planner=PlannerSettings(method="tube"),
    )


def dead_end():
    """A pocket, deeper than the sensors reach, lies across the way."""
    starts = np.array([(0, y, 1.5) for y in (-0.9, 0, 0.9)])
    walls = [Box((22, 0), (0.5, 6))] + [Box((14, side * 3), (16.5, 0.5)) for side in (-1, 1)]
    return Scenario(
        robots=fleet(starts, starts + np.array([28, 0, 0]), **DRONE),
        obstacles=walls,
        bounds=Bounds((-3, -9, 0.5), (31, 9, 2.5)),
        sensing_range=6.0,
    )


def rooms(seed, count=4):
    """Rooms in a row with a door each, pockets that lead nowhere, and poles 4 to 10 cm thick."""
    random, obstacles = np.random.default_rng(seed), []
    for x in (6, 12, 18):
        door, half = random.uniform(-4, 4), random.uniform(0.6, 1.0)
        for low, high in ((-7, door - half), (door + half, 7)):
            obstacles.append(Box((x, (low + high) / 2), (0.15, high - low)))
        pocket = door - np.sign(door) * random.uniform(3, 4)
        obstacles += [Box((x - 1.75, pocket + side), (3.5, 0.15)) for side in (-1.2, 1.2)]
    for place in scattered(16, (2, -5), (21, 5), 1.8, random):
        if np.abs(place[0] - np.array([6, 12, 18])).min() > 1:
            obstacles.append(Cylinder(place, random.uniform(0.02, 0.05)))
    starts = np.array([(k // 2 * -0.7, k % 2 * 0.7 - 0.35, 1.2) for k in range(count)])
    return Scenario(
        robots=fleet(starts, starts + np.array([24, random.uniform(-3, 3), 0]), **DRONE),
        obstacles=obstacles,
        bounds=Bounds((-4, -6, 0.4), (27, 6, 2.4)),
        sensing_range=5.0,
    )


CLUTTER = {each.__name__: each for each in (doorway, window, bugtrap, warehouse, forest, alcove)}
