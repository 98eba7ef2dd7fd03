"""References in scenario files, tables and plans."""

import numpy as np
import pytest

from multi_robot_planner import (
    InputError,
    Reference,
    check,
    export_plan,
    load_scenario,
    plan,
    save_scenario,
)
from multi_robot_planner.formats.flown_files import read_flown
from testbed import choreographies

ROWS = [[0, 0, 0, 1], [2.5, 1.5, 0, 1], [5, 1.5, 2, 1.25]]
ONE, TWO = "[{name: a}]", "[{name: a}, {name: b}]"


def loaded(folder, table, robots=ONE):
    (folder / "a.csv").write_bytes(table.encode())
    text = f"defaults: {{preset: crazyflie, follow: a.csv}}\nrobots: {robots}\n"
    (folder / "s.yaml").write_text(text)
    return load_scenario(folder / "s.yaml")


@pytest.mark.parametrize(
    "table",
    [
        "0,0,0,1\n2.5,1.5,0,1\n5,1.5,2,1.25",
        "\ufeffA dance\r\n\r\nZ;Y;X;Time\r\n1;0;0;0\r\n1;0;1,5;2,5\r\n1,25;2;1,5;5\r\n",
        "t (ms),x (cm),y (cm),z (cm)\n0,0,0,100\n2500,150,0,100\n5000,150,200,125\n",
        "t,name,x,y,z,yaw\n0,a,0,0,1,0\n2.5,a,1.5,0,1,1\n5,a,1.5,2,1.25,2\n",
    ],
)
def test_a_table_gives_the_reference_and_both_ends(tmp_path, table):
    (robot,) = loaded(tmp_path, table).robots
    assert np.allclose(robot.follow.rows, ROWS)
    assert np.allclose([robot.start, robot.goal], [ROWS[0][1:], ROWS[-1][1:]])


def test_one_table_serves_several_robots(tmp_path):
    a, b = loaded(tmp_path, "robot,t,x,y,z\nb,0,5,5,1\na,0,0,0,1\nb,3,6,5,1\na,2,1,0,1", TWO).robots
    assert (a.follow.duration, a.goal, b.follow.duration, b.goal) == (2, (1, 0, 1), 3, (6, 5, 1))


@pytest.mark.parametrize(
    ("table", "robots", "words"),
    [
        ("t,x,y,z\n0,0,0,1\n2,1,0,1\n1,2,0,1", ONE, r"a\.csv:4: the times must increase"),
        ("t,x,y,z\n0,0,0,1\n2,one,0,1", ONE, r"a\.csv:3"),
        ("t,x,y,z\n", ONE, "no rows"),
        ("x,y,z\n0,0,1\n1,0,1", ONE, "t, x, y, z|column t"),
        ("robot,t,x,y,z\na,0,0,0,1\nc,0,5,5,1", ONE, r"a\.csv:3: unknown robot"),
        ("robot,t,x,y,z\na,0,0,0,1", TWO, "no rows for this robot"),
        (
            "robot,t,x,y,z\na,0,0,0,1\nb,0,5,5,1",
            "[{name: a}, {name: b, follow: [[0, 3, 3, 1]]}]",
            "row is for b",
        ),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, table, robots, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, table, robots)


def test_a_column_of_references_in_a_sheet_of_robots_is_not_taken_for_notes(tmp_path):
    (tmp_path / "s.csv").write_text(
        "start_x,start_y,goal_x,goal_y,radius,follow\n0,0,1,1,0.2,a.csv"
    )
    with pytest.raises(InputError, match="follow"):
        load_scenario(tmp_path / "s.csv")


@pytest.fixture(scope="module")
def dance():
    return plan(choreographies.dance(0, 4, 8.0))


def test_scenarios_and_plans_keep_their_references(tmp_path, dance):
    save_scenario(dance.source, tmp_path / "s.yaml")
    dance.save(tmp_path / "p.json")
    for scenario in (load_scenario(tmp_path / "s.yaml"), load_scenario(tmp_path / "p.json")):
        assert scenario.robots == dance.source.robots
        assert check(scenario, dance).figures.deviations == dance.certificate.figures.deviations


@pytest.mark.parametrize("form", ["csv", "crazyflie"])
def test_exports_pass_the_check(tmp_path, dance, form):
    export_plan(dance, tmp_path / "out", form)
    files = read_flown(tmp_path / "out", dance.source)
    assert files.certify(*files.matched(dance.source))


def test_an_export_can_be_followed(tmp_path, dance):
    export_plan(dance, tmp_path / "out", "csv")
    (robot,) = loaded(tmp_path, (tmp_path / "out/r0.csv").read_text()).robots
    assert np.allclose(robot.follow([1.0, 4.0]), dance["r0"]([1.0, 4.0])[:, :3], atol=1e-4)


def test_what_is_left_of_a_reference():
    assert np.allclose(
        Reference(ROWS).after(1.25).rows, [[0, 0.75, 0, 1], [1.25, 1.5, 0, 1], [3.75, 1.5, 2, 1.25]]
    )
    assert np.allclose(Reference(ROWS).after(9).rows, [[0, 1.5, 2, 1.25]])
