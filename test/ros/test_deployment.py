"""The files that take the package to a user's own ROS 2 and robots."""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from threading import Thread
from xml.etree import ElementTree

import numpy as np
import policy
import pytest
from fleets import drones
from oracle import ROOT, glide, plan_of, rover

from multi_robot_planner import InputError, Scenario, load_scenario, plan
from multi_robot_planner.fleet.station.preflight import Sighting, remedies
from multi_robot_planner.formats.crazyflie_upload import legs_to_upload
from multi_robot_planner.formats.loading import load_fleet
from multi_robot_planner.runtime import compiled
from testbed.rehearsal import Rehearsal


@pytest.mark.parametrize("first", ["runtime.compiled", "runtime.threads", "backends.simd"])
def test_numba_imports_beside_an_old_coverage(tmp_path, first):
    (tmp_path / "coverage.py").write_text("__version__ = '6.2'")
    code = f"import multi_robot_planner.{first}, coverage; assert coverage.__version__ == '6.2'"
    path = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path}, check=True)


def test_package_xml_names_every_ros_package_that_the_nodes_and_launch_files_use():
    declared = {each.text for each in ElementTree.parse(ROOT / "package.xml").getroot()}
    files = [*(ROOT / "multi_robot_planner/ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    imported = re.findall(
        r"^\s*(?:from|import) (\w+_(?:msgs|srvs|interfaces|ros|python))\b", source, re.M
    )
    started = re.findall(r'(?:package=|share_directory\()"(\w+)"', source)
    optional = {"rmw_fastrtps_cpp"}  # only looked for, since any middleware will do
    assert {"rviz2", "ros_gz_sim", "std_srvs"} <= {*imported, *started} <= declared | optional


def test_a_robots_enclave_serves_its_drivers_and_commands_no_other_robot():
    for right in ("publish", "subscribe"):
        for topic in ("/uas1/mavlink_source", "/uas1/mavlink_sink", "/tf", "/tf_static"):
            assert policy.allows("/cf1", right, topic)
    for topic in ("/uas2/mavlink_sink", "/cf2/trajectory", "/fleet/tube", "/fleet/clear_halt"):
        assert not policy.allows("/cf1", "publish", topic)
    assert policy.allows("/ground", "publish", "/fleet/points")


def test_the_manual_makes_keys_for_the_domain_that_the_robots_run_on():
    (domain,) = re.findall(r"ROS_DOMAIN_ID=\d+", (ROOT / "config/jetson/robot.env").read_text())
    page = (ROOT / "docs/deployment.md").read_text(encoding="utf-8")
    assert f"export {domain}\nros2 security create_keystore" in page


def test_a_live_fleet_takes_a_crazyflies_yaml_with_or_without_goals(tmp_path):
    (fleet := tmp_path / "crazyflies.yaml").write_text(
        "fileversion: 3\nrobots: {cf1: {initial_position: [1, 2, 0]}}"
    )
    (goals := tmp_path / "goals.yaml").write_text("cf1: [0, 0, 1]")
    assert [load_fleet(fleet, each).robots[0].goal for each in (None, goals)] == [
        (1, 2, 0),
        (0, 0, 1),
    ]
    with pytest.raises(InputError, match="holds no goals"):
        load_scenario(fleet)


def test_only_a_certified_plan_of_drones_at_rest_is_uploaded():
    swap = drones(((0, 0, 1), (2, 0, 1)), ((2, 0, 1), (0, 0, 1)))
    crash = plan_of(cf0=glide((0, 0, 1), (2, 0, 1), 4), cf1=glide((2, 0, 1), (0, 0, 1), 4))
    flat = Scenario(robots=[rover("a", (0, 0), (1, 0))])
    moving = replace(swap, robots=[replace(swap.robots[0], start_velocity=(1, 0, 0))])
    for flown, scenario, cause in (
        (crash, swap, "not safe"),
        (crash, None, "no scenario"),
        (plan(flat), flat, "three coordinates"),
        (plan(moving), moving, "at rest"),
    ):
        with pytest.raises(InputError, match=cause):
            legs_to_upload(flown, scenario)


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({}, None),
        ({"clock_offset": -0.4}, "off by -0.40 s. Run chrony"),
        ({"control_rate": 50.0}, "Only 20 of its 50 statuses"),
        ({"controllers": 2}, "End all but one"),
        ({"pose_rate": 2.0}, "Raise the rate"),
        ({"clock_offset": np.nan}, "answers no probe"),
        ({"statuses": []}, "needs /clock"),
    ],
)
def test_each_finding_before_a_flight_has_one_remedy(change, remedy):
    fleet, statuses = Rehearsal(drones(((0, 0, 0), (1, 0, 1)))), []
    fleet.run(1, lambda: statuses.extend(fleet.statuses))
    well = Sighting(statuses, 1, 0.01, 20.0, 30.0, gets_full_plan=True)
    found = remedies(fleet.problem, 0, replace(well, **change), has_planner=True)
    assert [remedy in each for each in found] == [True] * bool(remedy)


def test_a_planner_does_not_compile_between_two_pilots(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_root", lambda: tmp_path)
    turns = []

    def take_a_turn(who):
        with compiled.compiling_in_turn(is_pilot=who == "pilot"):
            turns.append(who)

    planner, pilot = (Thread(target=take_a_turn, args=(who,)) for who in ("planner", "pilot"))
    with compiled.compiling_in_turn(is_pilot=True):
        for each in (planner, pilot):
            each.start()
            time.sleep(0.5)  # until it waits for its turn
        assert turns == []
    planner.join()
    pilot.join()
    assert turns == ["pilot", "planner"]
