"""Seeded worlds of half a million points, and maps of 2,000 by 2,000 cells."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from multi_robot_planner import Bounds, Scenario
from multi_robot_planner.formats.occupancy_map import read_map
from multi_robot_planner.geometry.shapes import shape_rows
from multi_robot_planner.model.examples import fleet, scattered
from multi_robot_planner.model.obstacles import ShapeSet
from testbed.families import DRONE, ROVER, clear_of, ring

POINTS, POINT_RADIUS, NOISE = 500_000, 0.02, 0.005  # and m
CELLS, RESOLUTION = 2000, 0.05


def _scanned(random, points, starts, goals, bounds):
    points = np.vstack(points)
    rows = shape_rows(points + random.normal(0, NOISE, points.shape), ball=POINT_RADIUS)
    robots = fleet(starts, goals, **DRONE)
    return Scenario(robots=robots, obstacles=[ShapeSet("the scan", rows)], bounds=bounds)


def _trunks(random, places, radius, height, count):
    angles = random.uniform(0, 2 * np.pi, count)
    around = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.column_stack(
        [random.choice(places, count) + around, random.uniform(0, height, count)]
    )


def scanned_wood(seed, count=POINTS):
    """16 drones cross 40 m of ground and trunks."""
    random, ground = np.random.default_rng(seed), count // 5
    trees = scattered(150, (-13, -13), (13, 13), 1.5, random)
    points = [
        random.uniform((-22, -22, 0), (22, 22, 0), (ground, 3)),
        _trunks(random, trees, 0.25, 5, count - ground),
    ]
    return _scanned(random, points, *ring(16, 20.0, 1.5), Bounds((-22, -22, 0), (22, 22, 4)))


def scanned_hall(seed, count=POINTS):
    """16 drones cross a hall of 12 m with pillars, whose points are about 1 cm apart."""
    random, floor = np.random.default_rng(seed), count // 4
    pillars = scattered(10, (-3, -3), (3, 3), 1.5, random)
    points = [random.uniform((-6, -6, z), (6, 6, z), (floor, 3)) for z in (0, 2.5)]
    points.append(_trunks(random, pillars, 0.3, 2.5, count - 2 * floor))
    return _scanned(random, points, *ring(16, 5.0, 1.2), Bounds((-6, -6, 0), (6, 6, 2.5)))


def scanned_rooms(seed, count=POINTS):
    """16 drones change rooms through the one door in a wall."""
    random, floor = np.random.default_rng(seed), count // 3
    wall = random.uniform((0, -4, 0), (0, 4, 3), (2 * count, 3))
    wall = wall[(np.abs(wall[:, 1] - random.uniform(-2, 2)) > 0.6) | (wall[:, 2] > 2.1)]
    points = [random.uniform((-6, -4, z), (6, 4, z), (floor, 3)) for z in (0, 3)]
    starts = np.array([(x, y, z) for x in (-4, 4) for y in (-3, -1, 1, 3) for z in (0.8, 2.0)])
    bounds = Bounds((-6, -4, 0), (6, 4, 3))
    return _scanned(
        random, [*points, wall[: count - 2 * floor]], starts, starts * [-1, -1, 1], bounds
    )


def _site(random):
    """100 m of ragged blobs, as a laser scanner would map them."""
    coarse = ndimage.gaussian_filter(random.standard_normal((CELLS // 10,) * 2), 2.0)
    height = ndimage.zoom(coarse / coarse.std(), 10, order=1)
    blocked = height + random.normal(0, 0.08, height.shape) > 1.1
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(np.where(blocked, 0, 254).astype(np.uint8)).save(Path(folder, "site.pgm"))
        text = f"image: site.pgm\nresolution: {RESOLUTION}\norigin: [0, 0, 0]\nnegate: 0\n"
        Path(folder, "site.yaml").write_text(text + "occupied_thresh: 0.65\nfree_thresh: 0.2\n")
        return read_map(Path(folder, "site.yaml"))


def across_a_site(seed, side=CELLS * RESOLUTION):
    """16 robots go anywhere in a square of that side."""
    random = np.random.default_rng(seed)
    site = [_site(random)]
    starts, goals = (clear_of(site, 16, (1, 1), (side - 1,) * 2, 0.6, random) for _ in range(2))
    return Scenario(robots=fleet(starts, goals, **ROVER), obstacles=site)


def corner_of_a_site(seed):
    return across_a_site(seed, 20.0)


WORLDS = scanned_wood, scanned_hall, scanned_rooms, corner_of_a_site, across_a_site
