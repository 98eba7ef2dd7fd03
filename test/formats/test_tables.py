"""Every column of a table is understood or refused, however the file was saved."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from multi_robot_planner import InputError, load_scenario

TWO = "defaults: {radius: 0.1}\nrobots:\n  - {name: cf1, start: [0, 0, 1], goal: [9, 0, 1]%s}\n"
TWO += "  - {name: cf2, start: [0, 4, 1], goal: [9, 4, 1]%s}\n"
VIA = ", via: table.csv"
# A scenario, how it takes the table, and the table.
TABLES = {
    "robots": (
        "robots: table.csv",
        None,
        "name,x,y,z,goal_x,goal_y,goal_z,radius,margin,max_speed,goal_yaw\n"
        "zoë,0.5,1,1,4,2,1.5,0.2,0.1,2,1\n7,3,1,2,5,6,1,0.3,0.05,1.5,0.5",
    ),
    "goals": (
        "robots: {cf1: {initial_position: [0, 0, 0]}, cf2: {initial_position: [0, 4, 0]}}",
        "goals",
        "id,start_x,start_y,goal_x,goal_y,goal_z,yaw\n2,0,4,1.5,2,3,0.5\n1,0,0,4,5,6,1",
    ),
    "shared goals": (
        "robots: {cf1: {initial_position: [0, 0, 0]}}",
        "goals",
        "no,x,y,z\n1,1.5,2,3\n2,4,5,6",
    ),
    "waypoints": (
        TWO % (VIA, ""),
        None,
        "id,x,y,z,t,hold,within\n1,1.5,2,3,10,1,0.1\n2,4,5,6,20,2,0.2\n3,7,8,9,30,3,0.3",
    ),
    "waypoints by robot": (
        TWO % (VIA, VIA),
        None,
        "id,seq,east,north,up\n1,1,1.5,2,3\n2,1,4,5,6\n1,2,7,8,9\n2,2,3,2,1",
    ),
    "formation": (
        TWO % ("", "") + "formations: [{file: table.csv}]",
        None,
        "Name,x,y,z,Red,Green,Blue\n1,1.5,2,3,10,20,30\n2,4,5,6,40,50,60",
    ),
    "obstacles": (
        TWO % ("", ""),
        "obstacles",
        "id,type,x,y,z,radius,height,size_x,size_y,size_z\n"
        "1,cylinder,1.5,2,3,0.5,2,,,\n2,box,4,5,6,,,1,2,3\n3,sphere,7,8,9,0.4,,,,",
    ),
}
HEADINGS = (
    *("time", "t", "hold", "within", "id", "name", "order", "robot", "speed", "radius", "height"),
    *("yaw", "z", "size_z", "notes", "payload", "Breite", "max_sped", "duration", "", "down"),
)


def load(folder, kind, text=None, encoding="utf-8"):
    scenario, option, table = TABLES[kind]
    Path(folder, "s.yaml").write_text(scenario)
    Path(folder, "table.csv").write_bytes((text or table).encode(encoding))
    return load_scenario(folder / "s.yaml", **({option: folder / "table.csv"} if option else {}))


def outcome(folder, kind, rows):
    try:
        return load(folder, kind, "\n".join(map(",".join, rows)))
    except InputError as error:
        assert "table.csv" in str(error) or "s.yaml" in str(error)
        return None


@pytest.mark.parametrize("kind", TABLES)
@given(data=st.data())
def test_no_number_changes_without_changing_the_scenario_or_being_refused(
    tmp_path_factory, kind, data
):
    folder, rows = tmp_path_factory.getbasetemp(), [r.split(",") for r in TABLES[kind][2].split()]
    if (extra := data.draw(st.none() | st.sampled_from(HEADINGS))) is not None:
        rows = [[*row, str(k) if k else extra] for k, row in enumerate(rows)]
    before = outcome(folder, kind, rows)
    assert before or extra is not None
    places = [(r, c) for r, row in enumerate(rows) for c, x in enumerate(row) if x[:1].isdigit()]
    row, column = data.draw(st.sampled_from(places))
    change = data.draw(st.sampled_from([-1, 1, 2, 0.25, 100]))
    rows[row][column] = f"{float(rows[row][column]) + change:g}"
    after = outcome(folder, kind, rows)
    assert after is None or after != before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_as_a_spreadsheet_saves_it_is_the_same(tmp_path, kind, encoding):
    clean = load(tmp_path, kind)
    text = TABLES[kind][2].replace(",", ";").replace(".", ",")
    text = f"Café flight, 2 May;;\n;;\n{text}\n;;\n".replace("\n", "\r\n")
    assert load(tmp_path, kind, text, encoding) == clean


def test_each_robot_gets_its_own_rows(tmp_path):
    first, second = load(tmp_path, "waypoints by robot").robots
    assert [each.at for each in first.via] == [(1.5, 2, 3), (7, 8, 9)]
    assert [each.at for each in second.via] == [(4, 5, 6), (3, 2, 1)]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("waypoints", "robot,x,y,z\ncf1,1,2,3\ncf2,4,5,6", ":3: this row is for cf2"),
        ("waypoints", "robot,x,y,z\ncf1,1,2,3\ncf9,4,5,6", ":3: unknown robot 'cf9'"),
        ("waypoints", "id,x,y,z\n1,1,2,3\n2,4,5,6", "may count the rows or name robots"),
        ("waypoints", "0,1,2,3\n5,4,5,6", "4 numbers in a row are ambiguous"),
        ("waypoints", "x,y,z,wait\n1,2,3,\n4,5,6,5 s", "unknown column 'wait'"),
        ("waypoints", "x,y,z,todo\n1,2,3,land", "unknown column 'todo'"),
        ("waypoints", "x,y,z,in\n1,2,3,cm", "unknown column 'in'"),
        ("waypoints", "All lengths in cm\nx,y,z\n1,2,3", ":1: the title says cm"),
        ("waypoints", "hold,5\nx,y,z\n1,2,3", ":1: these numbers stand above the header"),
        ("formation", "Name,A,B,C\np,1,2,3", "no header found"),
        ("formation", "x,y,z,time\n1,2,3,4", "unknown column 'time'"),
        ("robots", "x,y,radius,on\n1,2,0.3,yes\n3,4,0.3,no", "unknown column 'on'"),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, kind, text)
