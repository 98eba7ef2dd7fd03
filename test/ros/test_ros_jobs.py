"""Jobs and changes to the map, over real nodes."""

from dataclasses import replace

import live as ros
import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from multi_robot_planner import Bounds, Box, Robot, Scenario, action, srv
from multi_robot_planner.ros import convert, topics
from testbed.job_families import CART


def carts(*starts, **keys):
    robots = [Robot(name=f"r{k}", start=at, goal=at, **CART) for k, at in enumerate(starts)]
    return Scenario(robots=robots, **keys)


def place(x, y):
    return convert.point(np.array([x, y, 0.0]))


class Desk:
    """Whoever hands out the jobs."""

    def __init__(self, live):
        self.live, self.client, self.told = (
            live,
            ActionClient(live.node, action.Job, topics.JOB),
            [],
        )
        self.ids = {}
        live.wait("the job server", self.client.server_is_ready, 240)

    def send(self, stops, **fields):
        goal = action.Job.Goal(stops=[place(*at) for at in stops], **fields)
        handle = self.live.result_of(self.client.send_goal_async(goal, self.told.append))
        self.ids[goal.id] = bytes(handle.goal_id.uuid)
        return handle


def test_six_robots_do_thirty_jobs_through_a_restart_of_the_planner(tmp_path):
    scenario = carts(*((1.5 * k, 0) for k in range(6)), bounds=Bounds((-1, -1), (9, 6)))
    spots = np.random.default_rng(0).permutation([(x, y) for x in range(8) for y in range(2, 6)])
    jobs = {f"job{k}": [at] for k, at in enumerate(spots[:30].tolist())}
    with ros.live(scenario, tmp_path) as live:

        def send_all():
            desk = Desk(live)
            return desk, {k: desk.send(it, id=k).get_result_async() for k, it in jobs.items()}

        desk, answers = send_all()
        live.wait("a third", lambda: sum(each.done() for each in answers.values()) >= 10, 120)
        live.kill("planner")
        before = {name: it.result().result.robot for name, it in answers.items() if it.done()}
        assert len(before) < len(jobs)
        assert {each.feedback.state for each in desk.told} == {"waiting", "under way"}
        desk.client.destroy()
        live.processes.start(live.specs["planner"])
        live.wait(
            "the new planner", lambda: live.processes.output("planner").count("Ready") > 1, 240
        )
        live.wait_until_heard_well("r0")
        desk, answers = send_all()
        # DDS can lose an answer while a client and a new server are still finding each other.
        if not live.spin_until(lambda: all(each.done() for each in answers.values()), 25):
            lost = [name for name, each in answers.items() if not each.done()]
            answers |= {name: desk.send(jobs[name], id=name).get_result_async() for name in lost}
            print("asked again for", lost)
        live.wait("all jobs", lambda: all(each.done() for each in answers.values()), 60)
        results = {name: each.result().result for name, each in answers.items()}
        assert all(each.success for each in results.values())
        assert {name: results[name].robot for name in before} == before
        told = {bytes(each.goal_id.uuid) for each in desk.told}
        assert not told & {desk.ids[name] for name in before}, "a job was opened again"

        refused = live.result_of(desk.send([(50, 0)]).get_result_async())
        assert refused.status == GoalStatus.STATUS_ABORTED
        assert "bounds" in refused.result.message
        handle = desk.send([(8, 5)], robot="r0", holds=[500.0])
        live.sleep(1)
        handle.cancel_goal_async()
        assert live.result_of(handle.get_result_async()).status == GoalStatus.STATUS_CANCELED
    poses = ros.read_run(live.problem, tmp_path / "run.csv").poses
    for name, (stop,) in jobs.items():
        track = poses[:, scenario.names.index(results[name].robot), :2]
        assert np.linalg.norm(track - stop, axis=1).min() < 0.1


def test_a_robot_goes_round_what_it_scans_and_waits_for_a_closed_area(tmp_path):
    scenario = carts((0, 0), (0, 2), bounds=Bounds((-1, -3), (13, 3)))
    scenario = replace(scenario, sensing_range=4, unknown=[Box((6, 0), (1, 1))])
    with ros.live(scenario, tmp_path) as live:
        assert live.plan({"r0": (12, 0, 0)}).success
        corners = {"corner": place(9, -4), "opposite_corner": place(10, 4)}
        assert live.call(srv.CloseArea, topics.CLOSE_AREA, name="spill", **corners).success
        live.sleep(3)
        live.assert_stays(3)
        assert not live.call(srv.OpenArea, topics.OPEN_AREA, name="spil").success
        assert live.call(srv.OpenArea, topics.OPEN_AREA, name="spill").success
        live.arrive({"r0": (12, 0, 0)})
    assert not ros.read_run(live.problem, tmp_path / "run.csv").clearances[1].min() < 0
