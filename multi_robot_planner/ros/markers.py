"""What RViz draws."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ..fleet.protocol import Status
from ..geometry.shapes import CENTER, shape_extents
from ..model.obstacles import solids
from ..model.palette import colour
from ..model.problem import Problem
from ..model.scenario import ground_height
from ..model.trajectory import Trajectory
from ..model.tube import CORNERS, Tube
from ..runtime.arrays import Array
from . import convert

_KINDS = {"sphere": Marker.SPHERE, "cylinder": Marker.CYLINDER, "box": Marker.CUBE}
_GREY, _BLUE, _RED, _WHITE = "#909090", "#4090e0", "#ff3030", "#ffffff"
_SAND = "#e8dcb0"  # for obstacles that move: no robot has this colour
_SPACE = 0.3  # of a label's height; left at zero, RViz makes a space 1 m wide
_MOST_SOLIDS, _MOST_DOTS = 2000, 30_000
_SAMPLE_RATE, _SAMPLE_COUNTS = 5, (20, 200)  # Hz, and the fewest and most: smooth, yet small
_EDGES = [(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit]


def samples(trajectory: Trajectory) -> Array:
    return trajectory(
        np.linspace(
            0.0,
            trajectory.duration,
            int(np.clip(_SAMPLE_RATE * trajectory.duration, *_SAMPLE_COUNTS)),
        )
    )


def path_message(trajectory: Trajectory, frame: str) -> Any:
    head = convert.header(0.0, frame)
    poses = [
        Pose(position=convert.point(pose), orientation=convert.quaternion(pose[3]))
        for pose in samples(trajectory)
    ]
    return Path(header=head, poses=[PoseStamped(header=head, pose=pose) for pose in poses])


class Painter:
    def __init__(self, problem: Problem, frame: str) -> None:
        self._problem, self._frame = problem, frame
        self._view = problem.view()
        self._line = 0.25 * float(problem.radius.min())

    def _marker(
        self,
        group: str,
        number: int,
        kind: int,
        size: Any,
        paint: tuple[str, float],
        pose: Any = (0, 0, 0, 0),
    ) -> Any:
        red, green, blue = (value / 255 for value in bytes.fromhex(paint[0][1:]))
        return Marker(
            header=convert.header(0.0, self._frame),
            ns=group,
            id=number,
            type=kind,
            pose=Pose(position=convert.point(pose), orientation=convert.quaternion(pose[3])),
            scale=convert.point(np.broadcast_to(size, 3), Vector3),
            color=ColorRGBA(r=red, g=green, b=blue, a=paint[1]),
        )

    def _stroke(
        self, group: str, number: int, kind: int, points: Array, paint: tuple[str, float]
    ) -> Any:
        marker = self._marker(group, number, kind, (self._line, 0, 0), paint)
        marker.points = [convert.point(point) for point in points]
        return marker

    def _solids(self, group: str, shapes: Array, paint: str) -> list[Any]:
        return [
            self._marker(group, k, _KINDS[kind], 2 * np.array(half), (paint, 0.8), (*center, yaw))
            for k, (kind, center, half, yaw) in enumerate(solids(shapes, self._view))
        ]

    def world(self) -> list[Any]:
        problem, shapes, view = self._problem, self._problem.world.shapes, self._view
        if len(shapes) <= _MOST_SOLIDS:
            found = self._solids("obstacles", shapes, _GREY)
        else:
            size = 2 * np.median(shape_extents(shapes)[:, 0]) + self._line
            found = [self._marker("obstacles", 0, Marker.CUBE_LIST, size, (_GREY, 0.8))]
            found[0].points = [
                convert.point(p) for p in shapes[:: len(shapes) // _MOST_DOTS + 1, CENTER]
            ]
        if problem.scenario.bounds is not None:
            low, high = np.where(np.abs(problem.bounds) < 1e8, problem.bounds, 0.0)
            corners = (low + CORNERS * (high - low))[np.ravel(_EDGES)]
            found.append(self._stroke("bounds", 0, Marker.LINE_LIST, corners, (_GREY, 0.5)))
        if floor := ground_height(problem.scenario):  # at z = 0, RViz's grid shows it
            size, place = (*np.ptp(view, axis=0)[:2], 0.001), (*view.mean(0)[:2], floor, 0.0)
            found.append(self._marker("floor", 0, Marker.CUBE, size, (_GREY, 0.3), place))
        for k in range(len(problem.world.moving.shapes)):
            way = problem.world.moving.pieces.trajectory(k)
            found.append(
                self._stroke("obstacle paths", k, Marker.LINE_STRIP, way(way.knots), (_SAND, 0.8))
            )
        return found

    def moving_obstacles(self, elapsed: float) -> list[Any]:
        """Where they are at a time on their paths. If that is NaN, they are not shown."""
        lost = math.isnan(elapsed)
        shapes = self._problem.world.moving.at(0.0 if lost else elapsed)
        found = self._solids("moving obstacles", shapes, _SAND)
        for marker in found if lost else ():
            marker.action = Marker.DELETE
        return found

    def path(self, robot: int, trajectory: Trajectory) -> Any:
        return self._stroke(
            "paths", robot, Marker.LINE_STRIP, samples(trajectory), (colour(robot), 0.8)
        )

    def tube(self, tube: Tube) -> list[Any]:
        """The boundary trajectories and the spheres, of which the committed ones are darker."""
        lines = [
            self._stroke("tube", k, Marker.LINE_STRIP, line, (_WHITE, 0.6))
            for k, line in enumerate(tube.outline())
        ]
        spheres, first = np.unique(tube.spheres, axis=0, return_index=True)
        return lines + [
            self._marker(
                "spheres",
                k,
                Marker.SPHERE,
                2 * row[3],
                (_BLUE, 0.15 if segment < tube.committed else 0.05),
                (*row[:3], 0.0),
            )
            for k, (row, segment) in enumerate(zip(spheres, first, strict=True))
        ]

    def robot(self, status: Status, state: str, troubled: bool) -> list[Any]:
        i, pose = status.robot, status.state[:4]
        radius, paint = self._problem.radius[i], (_RED if troubled else colour(i), 1.0)
        label = self._marker(
            "labels",
            i,
            Marker.TEXT_VIEW_FACING,
            np.array([_SPACE, 0, 1]) * 1.2 * radius,
            (_WHITE, 1.0),
            pose + np.array([0, 0, 2.5 * radius, 0]),
        )
        label.text = f"{self._problem.names[i]}: {state}"
        return [
            self._marker("robots", i, Marker.SPHERE, 2 * radius, paint, pose),
            self._marker(
                "headings", i, Marker.ARROW, radius * np.array([1.8, 0.3, 0.3]), paint, pose
            ),
            label,
        ]
