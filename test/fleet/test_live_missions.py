"""Missions in a live fleet, without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import assert_stays
from oracle import crazyflie, turtlebot, visits
from scipy.spatial.distance import cdist

from multi_robot_planner import Formation, Scenario, Waypoint
from testbed import choreographies
from testbed import mission_families as missions
from testbed.rehearsal import PERIOD, Rehearsal

pytestmark = pytest.mark.long_flight

LAP = [(2, 0, 1), Waypoint((2, 2, 1), hold=3.0), (0, 2, 1), Waypoint((-1, 1, 1.5), time=14.0)]
PATROL = Scenario(
    robots=[
        crazyflie("a", (0, 0, 0), (0, 0, 0), via=LAP),
        crazyflie("b", (3, 3, 0), (3, 3, 0), via=[(0, 2, 1), (2, 0, 1)]),
        crazyflie("c", (4, 0, 0), (4, 0, 0)),
    ]
)
SHOW = missions.indoor_show(0, 6)


class Recorded(Rehearsal):
    def __init__(self, scenario, **options):
        self.record = []
        super().__init__(scenario, **options)

    def step(self):
        super().step()
        self.record.append(self.world.position)

    def do(self, command, *robot):
        success, message = self.operator.answer(
            self.outcome(getattr(self.operator, command)(*robot))
        )
        assert success, message
        return message

    def reaches(self, robot, place):
        assert self.run(60, lambda: np.linalg.norm(self.world.position[robot] - place) < 0.12)

    def finishes(self, but=()):
        def is_over():
            return not self.operator.mission_left() and np.delete(self.misses(), but).max() < 0.08

        assert self.run(150, is_over), (self.operator.mission_left(), self.misses())
        assert (self.least_gap > 0, self.floor.contacts) == (True, [])

    def visits(self, robot):
        times, tracks = PERIOD * np.arange(len(self.record)), np.array(self.record)
        return visits(self.problem.scenario.robots[robot], times, tracks[:, robot], 0.1, False)

    def passes(self, robot, place):
        near = np.linalg.norm(np.array(self.record)[:, robot] - place, axis=1) < 0.3
        return int((np.diff(near.astype(int)) > 0).sum())

    def stood(self, spare=0):
        """For how long each formation has."""
        return [
            PERIOD
            * sum(
                (cdist(each.points, now).min(1) < 0.1).sum()
                >= min(len(each.points), len(now) - spare)
                for now in self.record
            )
            for each in self.problem.formations
        ]


@pytest.mark.parametrize("takes_off", [False, True])
def test_start_flies_the_waypoints(takes_off):
    fleet = Recorded(PATROL)
    if takes_off:
        fleet.do("takeoff")
        fleet.run(4)
        assert (fleet.passes(0, LAP[0]), fleet.operator.mission_left()) == (0, "")
    fleet.do("start")
    began = fleet.elapsed
    assert fleet.operator.mission_left() == "waypoints: 6"
    fleet.finishes()
    assert 13.5 < fleet.visits(0)[-1] - began < 16
    assert len(fleet.visits(1)) == 2
    assert np.allclose(fleet.world.position, fleet.problem.goal, atol=0.1)


@pytest.mark.parametrize("after", [0.5, 2.4, 3.2, 5.5, 9.0])
def test_pause_and_resume_keep_the_place_among_waypoints(after):
    fleet = Recorded(PATROL)
    fleet.do("start")
    fleet.run(after)
    fleet.operator.pause()
    fleet.run(2)
    assert_stays(fleet, 15)
    fleet.do("resume")
    fleet.finishes()
    assert (len(fleet.visits(0)), len(fleet.visits(1))) == (4, 2)
    assert fleet.passes(0, LAP[0]) == fleet.passes(1, (0, 2, 1)) == 1


def test_a_new_goal_keeps_the_waypoints_that_are_left_and_stop_drops_them():
    fleet = Recorded(PATROL)
    fleet.do("start")
    fleet.reaches(0, (2, 2, 1))
    assert not fleet.ask({0: (1, -1, 1), 2: (4, 1, 1)}).error
    fleet.finishes()
    assert (len(fleet.visits(0)), fleet.passes(0, LAP[0])) == (4, 1)
    assert np.allclose(fleet.world.position[0], (1, -1, 1), atol=0.1)
    fleet.do("start")
    fleet.reaches(0, LAP[0])
    fleet.operator.stop()
    fleet.run(3)
    fleet.do("resume")
    assert_stays(fleet, 5)


def test_a_robot_goes_on_after_a_fault_and_after_being_landed():
    fleet = Recorded(PATROL)
    fleet.do("start")
    fleet.run(1.5)
    fleet.blind.add(0)
    fleet.run(4)
    fleet.blind.clear()
    fleet.reaches(0, (2, 2, 1))
    fleet.do("land_robot", 0)
    assert fleet.run(20, lambda: fleet.world.position[0, 2] < 0.02)
    assert_stays(fleet, 3, [0])
    fleet.do("restore_robot", 0)
    fleet.finishes()
    assert fleet.passes(0, LAP[0]) == fleet.passes(0, LAP[2]) == fleet.passes(0, LAP[3].at) == 1


def test_a_waypoint_that_a_dead_robot_blocks_is_waited_for_and_holds_up_no_other():
    robots = [
        turtlebot("a", (0, 0), (0, 0), via=[(0.6, 0), (1.2, 0.6)]),
        turtlebot("b", (0, -1), (0, -1), via=[(1, -1)]),
        turtlebot("dead", (1.2, 0.6), (1.2, 0.6)),
    ]
    fleet = Recorded(Scenario(robots=robots))
    fleet.mute.add(2)
    fleet.restart_planner()
    assert "dead" in fleet.do("start")
    fleet.run(25)
    assert (len(fleet.visits(1)), fleet.operator.mission_left(), fleet.least_gap > 0) == (
        1,
        "waypoints: 1",
        True,
    )
    fleet.world.position[2, 0] += 5
    fleet.do("remove_robot", 2)
    fleet.finishes(but=[2])
    assert len(fleet.visits(0)) == 2


def test_a_restarted_planner_does_not_begin_a_mission_again():
    fleet = Recorded(PATROL)
    fleet.do("start")
    fleet.reaches(0, (2, 2, 1))
    fleet.restart_planner()
    fleet.run(20)
    fleet.do("resume")
    assert_stays(fleet, 3)
    assert (len(fleet.visits(0)), fleet.passes(0, LAP[0])) == (4, 1)


@pytest.mark.parametrize("scenario", [PATROL, SHOW], ids=["patrol", "show"])
@pytest.mark.parametrize("event", ["pause first", "pause after", "radio out"])
def test_a_mission_survives_a_restart_of_the_planner(scenario, event):
    fleet = Recorded(scenario)
    fleet.do("start")
    fleet.run(1.0)
    if event == "pause first":
        fleet.do("pause")
    fleet.restart_planner()
    fleet.run(0.5)
    if event == "radio out":
        fleet.deaf = fleet.mute = {0}
        fleet.run(2.5)
        fleet.deaf = fleet.mute = set()
    else:
        fleet.do("pause")
        fleet.run(2)
        fleet.do("resume")
    fleet.finishes()
    assert np.allclose(fleet.world.position, fleet.problem.goal, atol=0.1)
    assert all(seconds >= 2.0 for seconds in fleet.stood(spare=event == "radio out"))
    assert len(fleet.visits(0)) == len(scenario.robots[0].via)


@pytest.mark.parametrize("takes_off", [False, True])
def test_start_flies_a_show(takes_off):
    fleet = Recorded(SHOW)
    if takes_off:
        fleet.do("takeoff")
    fleet.do("start")
    fleet.finishes()
    assert all(2.0 <= seconds < 5 for seconds in fleet.stood())
    assert np.allclose(fleet.world.position, fleet.problem.goal, atol=0.1)


@pytest.mark.parametrize("after", [1.0, 4.5, 6.5])
def test_pause_and_resume_keep_the_place_in_a_show(after):
    fleet = Recorded(SHOW)
    fleet.do("start")
    fleet.run(after)
    fleet.operator.pause()
    fleet.run(2)
    place = fleet.operator.mission_left()
    assert_stays(fleet, 8)
    fleet.do("resume")
    assert fleet.operator.mission_left() == place
    fleet.finishes()
    assert min(fleet.stood()) >= 2.0


def test_a_show_goes_on_without_a_lost_drone_and_ends_at_land():
    fleet = Recorded(replace(SHOW, formations=SHOW.formations * 2))
    fleet.mute.add(0)
    fleet.restart_planner()
    fleet.do("start")
    assert fleet.run(90, lambda: fleet.operator.mission_left() == "formation 4 of 6")
    assert min(fleet.stood(spare=1)) >= 2.0
    fleet.do("land")
    fleet.run(10)
    assert fleet.world.position[:, 2].max() < 0.03
    fleet.do("resume")
    assert_stays(fleet, 5)


def test_a_leg_takes_its_duration_and_robots_without_goals_stay():
    robots = [crazyflie(f"cf{k}", (k, 0, 0), None) for k in range(2)]
    points = [(0, 1, 1), (1, 1, 1)]
    fleet = Recorded(Scenario(robots=robots, formations=[Formation(points, duration=8.0)]))
    assert not fleet.ask().error
    assert not fleet.run(6, lambda: fleet.misses().max() < 0.05)
    fleet.finishes()
    assert np.allclose(fleet.world.position, points, atol=0.1)


def test_the_next_leg_clears_no_halt_that_the_planner_has_missed():
    fleet = Recorded(SHOW)
    fleet.do("start")
    assert fleet.run(30, lambda: fleet.stood()[0] > 1.7)
    fleet.mute.add(0)
    fleet.pilots[0].halt()
    assert fleet.run(9, lambda: fleet.operator.mission_left() == "formation 2 of 3")
    fleet.run(0.1)
    fleet.mute.clear()
    fleet.run(3)
    assert_stays(fleet, 8)


def test_a_drone_that_misses_a_leg_catches_up():
    points = [(k, 2, 1) for k in range(3)]
    robots = [crazyflie(f"cf{k}", (k, 0, 0), (k, 0, 0)) for k in range(3)]
    shapes = [Formation(points, hold=3.0), Formation(np.add(points, (0, 2, 0)), hold=12.0)]
    fleet = Recorded(Scenario(robots=robots, formations=shapes))
    fleet.do("start")
    fleet.run(3.5)
    fleet.blind.add(0)
    fleet.run(6)
    fleet.blind.clear()
    fleet.finishes()
    assert fleet.stood()[1] > 3


LOOPS = choreographies.following(
    np.arange(0, 12.1, 0.25),
    [
        [
            (2 * np.sin(angle), side * (1.6 - np.cos(angle)), 1.0)
            for angle in np.linspace(0, 2 * np.pi, 49)
        ]
        for side in (1, -1)
    ],
)


@pytest.mark.parametrize("after", [0.3, 4.5, 10.0])
@pytest.mark.parametrize("event", ["nothing", "pause", "restart"])
def test_a_reference_is_flown_once_and_whole(event, after):
    fleet = Recorded(LOOPS)
    fleet.do("start")
    assert fleet.operator.mission_left() == "references: 2"
    fleet.run(after)
    if event == "restart":
        fleet.restart_planner()
        fleet.run(0.5)
    if event != "nothing":
        fleet.do("pause")
        fleet.run(2)
        assert_stays(fleet, 3)
        fleet.do("resume")
    fleet.finishes()
    for i, robot in enumerate(LOOPS.robots):
        distances = cdist(robot.follow.rows[:, 1:], np.array(fleet.record)[:, i])
        assert max(distances.min(0).max(), distances.min(1).max()) < 0.2
        assert [fleet.passes(i, robot.follow(time)) for time in (3, 6, 9)] == [1, 1, 1]


def test_a_new_goal_replaces_a_reference_and_start_flies_it_again():
    fleet = Recorded(LOOPS)
    fleet.do("start")
    fleet.run(2)
    assert not fleet.ask({0: (3, 3, 2)}).error
    fleet.finishes()
    far_side = LOOPS.robots[0].follow(9), LOOPS.robots[1].follow(9)
    assert [fleet.passes(i, place) for i, place in enumerate(far_side)] == [0, 1]
    fleet.do("start")
    fleet.finishes()
    assert [fleet.passes(i, place) for i, place in enumerate(far_side)] == [1, 2]


def test_in_step_a_dense_dance_keeps_its_times():
    dance = choreographies.dance(0, 12, 10.0)
    fleet = Recorded(dance, station={"in_step": True})
    fleet.do("start")
    fleet.finishes()
    times, tracks = PERIOD * np.arange(len(fleet.record)), np.array(fleet.record).swapaxes(0, 1)
    errors = [
        np.mean(
            [
                (robot.follow(times - lead) - track) ** 2
                for robot, track in zip(dance.robots, tracks, strict=True)
            ]
        )
        for lead in np.arange(0, 3, 0.02)
    ]
    assert np.sqrt(3 * min(errors)) < 0.06
