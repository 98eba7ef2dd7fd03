"""Small files in each format that the package reads."""

import io
import struct
import zipfile

import numpy as np
import openpyxl

SCENARIO = """\
bounds: {min: [-5, -5, 0], max: [5, 5, 2.5]}
defaults: {model: quadrotor, radius: 0.15, margin: 0.05, max_speed: 1.5, max_accel: 3.0}
robots:
  - {name: zoë, start: [0, 0, 1], goal: [4, 0.5, 1]}
  - name: bob
    start: [4, 0, 1]
    goal: [0, 0.5, 1]
    max_speed: 1.25
obstacles:
  - {type: sphere, center: [2, 2, 1], radius: 0.4}
"""

SHEET = """\
name,start_x,start_y,goal_x,goal_y,radius,max_speed
zoë,0,0.5,4,0.25,0.3,1.5
bob,4,0,0,-0.5,0.3,
"""

DBCBS = """\
environment:
  min: [0, 0]
  max: [6, 4]
  obstacles:
    - {type: box, center: [3, 3.5], size: [1, 1]}
robots:
  - {type: unicycle_first_order_0, start: [1, 1, 0], goal: [5, 1, 1.5]}
  - {type: double_integrator_0, start: [5, 2, -0.25, 0], goal: [1, 2, 0, 0]}
"""

RBP = """\
{"quadrotors": {"small": {"max_vel": [2, 2, 1.5], "max_acc": [6, 5, 6], "radius": 9}},
 "agents": [
  {"name": "small", "start": [3, 0, 1], "goal": [-3, 0, 1], "radius": 0.2, "speed": 1},
  {"name": "small", "start": [-3, 0, 1], "goal": [3, 0, 1], "radius": 0.2, "speed": 1}]}
"""

GRID_MAP = "type octile\nheight 3\nwidth 4\nmap\n.@T.\n....\n@...\n"
GRID_SCEN = "version 1\n0\tgrid.map\t4\t3\t0\t0\t3\t0\t5\n0\tgrid.map\t4\t3\t3\t2\t1\t2\t2\n"

CRAZYFLIES = """\
fileversion: 3
robots:
  cfA: {enabled: true, uri: "radio://0/80/2M/E7E7E7E701", initial_position: [0, 0, 0], type: small}
  cfB: {enabled: true, uri: "radio://0/80/2M/E7E7E7E702", initial_position: [1, 0, 0], type: small}
  cfC: {enabled: false, uri: "radio://0/80/2M/E7E7E7E703", initial_position: [5, 5, 0], type: small}
robot_types:
  small: {big_quad: false}
"""
GOALS = "cfA: [1, 0, 1]\ncfB: [0, 0, 1]\n"

CRAZYSWARM1 = """\
crazyflies:
  - {id: 3, channel: 80, initialPosition: [0.0, 0.0, 0.0], type: default}
  - {id: 14, channel: 90, initialPosition: [1.0, 0.0, 0.0], type: default}
"""
LIBMRP = """\
agents:
  - {name: a, start: [0, 0], goal: [2, 0]}
  - {name: b, start: [3, 1], goal: [0, 1]}
map: {dimensions: [4, 3], obstacles: [!!python/tuple [1, 0], [-1, 0]]}
"""
UNITS = """\
Name,Start X (cm),start y in mm,goal_x_m,Goal Y [ft],Goal yaw (°),Radius / cm
a,15,-250,3,10,90,7
"""
OBSTACLES = "type,x,y,z,radius,height,size_x,size_y\nsphere,2,2,1,0.4\nbox,2,-2,,,,1,0.5\n"

NAV2 = """\
image: room.pgm
resolution: 0.5
origin: [-1, -2, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.25
"""
ROOM = "P2\n4 3\n255\n254 0 254 254\n254 254 254 254\n254 254 254 205\n"
PCD = """\
FIELDS x y z i
SIZE 4 4 4 4
TYPE F F F F
COUNT 1 1 1 1
POINTS 3
DATA ascii
1 2 3 9
nan nan nan 9
4 5 6.5 9
"""
PLY = """\
ply
format ascii 1.0
element vertex 2
property float x
property float y
property float z
end_header
1 2 3
4 5 6.5
"""
XYZ = "x y z\n1 2 3\n4 5 6.5\n"

ONE_ROBOT = "robots: [{start: [-0.75, -1.75], goal: [0.75, -0.75], radius: 0.11}]\n"
FILES = {
    "scenario.yaml": SCENARIO,
    "sheet.csv": SHEET,
    "dbcbs.yaml": DBCBS,
    "rbp.json": RBP,
    "grid.map": GRID_MAP,
    "grid.scen": GRID_SCEN,
    "crazyflies.yaml": CRAZYFLIES,
    "goals.yaml": GOALS,
    "crazyswarm1.yaml": CRAZYSWARM1,
    "points.csv": "x,y,z,R,G,B\n1,2,1,255,0,0\n0,2,1,0,0,255\n",
    "libmrp.yaml": LIBMRP,
    "units.csv": UNITS,
    "obstacles.csv": OBSTACLES,
    "room.yaml": NAV2,
    "room.pgm": ROOM,
    "mapped.yaml": ONE_ROBOT + "map: room.yaml\n",
    **{f"cloud.{kind}": text for kind, text in (("pcd", PCD), ("ply", PLY), ("xyz", XYZ))},
    **{
        f"{kind}.yaml": ONE_ROBOT + f"point_cloud: {{file: cloud.{kind}, radius: 0.1}}\n"
        for kind in ("pcd", "ply", "xyz")
    },
}


def write_samples(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def workbook(*sheets):
    """An .xlsx file with these rows, as bytes."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def rezipped(data, edit):
    """The same zip, with `edit(name, content)` in place of each part's content."""
    old, out = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name)))
    return out.getvalue()


def compressed_pcd(points, size=None):
    """With a byte of intensity before x, y and z. Its LZF is all literal runs of 32 bytes."""
    data = bytes(len(points)) + np.asarray(points, "<f4").T.tobytes()
    runs = [data[k : k + 32] for k in range(0, len(data), 32)]
    packed = b"".join(bytes([len(run) - 1]) + run for run in runs)
    head = f"FIELDS i x y z\nSIZE 1 4 4 4\nTYPE U F F F\nPOINTS {len(points)}\n"
    sizes = struct.pack("<II", len(packed), size or len(data))
    return f"{head}DATA binary_compressed\n".encode() + sizes + packed
