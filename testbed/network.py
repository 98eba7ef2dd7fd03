"""Real nodes on hosts of their own, in real time, with a network between them that loses packets.

python -m testbed.network ROBOTS TRIAL [--server]

It needs iproute2 and nftables. The hosts are network namespaces inside one that this makes, which
reaches nothing else. The ground station has the planner and the operator. Each robot's host has
its controller and a drone. The last line printed is the result, as JSON.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

ISOLATED = ("unshare", "--net", "--mount", "--map-root-user", "--pid", "--fork", "--kill-child")
GROUND = "ground"
# What a drone notes down, for the trial alone.
PLACE, SPEED, ECHO_AGE, HALTED_AT, SET_OFF_AT, COLUMNS = slice(0, 3), 3, 4, 5, 6, 7
STEP, LAG, ACCEL, HOLD = 0.02, 0.15, 3.0, 0.5  # s, s, m/s^2 and s
MOVING = 0.1  # m/s


def why_not():
    if missing := [name for name in ("unshare", "ip", "nft") if not shutil.which(name)]:
        return f"{missing[0]} is not installed"
    return "this user cannot make namespaces" * bool(subprocess.run([*ISOLATED, "true"]).returncode)


def run_trial(robots, trial, server=False):
    command = [sys.executable, "-m", "testbed.network", str(robots), trial, *["--server"] * server]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def starts(robots):
    angles = (np.arange(robots) + 0.07 * np.sin(2.0 * np.arange(robots))) * 2 * np.pi / robots + 0.1
    return np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), np.full(robots, 1.4)]).round(2)


def notes(folder, robots):
    return np.memmap(Path(folder, "notes"), float, "r+", shape=(robots, COLUMNS))


def ip(*words, **options):
    return subprocess.run(["ip", *map(str, words)], check=True, text=True, **options)


class Hosts:
    """This process is the ground station, and its namespace has the switch too."""

    def __init__(self, robots):
        self.names = [f"r{i}" for i in range(robots)]
        self.addresses = [f"10.72.0.{k + 1}" for k in range(robots + 1)]
        subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)
        macs = [f"02:00:00:00:00:{k + 1:02x}" for k in range(robots + 1)]
        ip("link", "add", "eth0", "address", macs[-1], "type", "bridge", "mcast_snooping", 0)
        for name, mac in zip(self.names, macs, strict=False):
            ip("netns", "add", name)
            ip("link", "add", name, "type", "veth", "peer", "eth0", "address", mac, "netns", name)
            ip("link", "set", name, "master", "eth0", "addrgenmode", "none", "up")
        for k, address in enumerate(self.addresses):
            lines = [f"addr add {address}/24 dev eth0", "link set eth0 addrgenmode none up"]
            lines += ["link set lo up", "route add 224.0.0.0/4 dev eth0"]
            others = (j for j in range(robots + 1) if j != k)
            lines += [f"neigh add {self.addresses[j]} lladdr {macs[j]} dev eth0" for j in others]
            self.run(k, "ip", "-batch", "-", text="\n".join(lines))

    def on(self, host):
        """The words that run a command there."""
        return ["ip", "netns", "exec", self.names[host]] if host < len(self.names) else []

    def run(self, host, *command, text):
        subprocess.run([*self.on(host), *command], input=text, text=True, check=True)

    def lose(self, percent, cut=None):
        """Each host drops that share of what reaches it. One that is `cut` is alone."""
        for k in range(len(self.addresses)):
            rules = [f"numgen random mod 100 < {percent}"] * bool(percent) + [""] * (k == cut)
            rules += [] if cut is None else [f"ip saddr {self.addresses[cut]}"]
            drops = "".join(f"iifname eth0 {rule} drop;" for rule in rules)
            table = f"table ip t {{ chain c {{ type filter hook input priority 0; {drops} }}\n}}"
            self.run(k, "nft", "-f", "-", text=f"flush ruleset\n{table}\n")

    def carried(self):
        """The time, and the bytes and packets so far on a robot's link, both ways, on average."""
        links = json.loads(ip("-s", "-j", "link", stdout=subprocess.PIPE).stdout)
        counts = [each["stats64"] for each in links if each["ifname"] in self.names]
        totals = [sum(c["rx"][key] + c["tx"][key] for c in counts) for key in ("bytes", "packets")]
        return np.array([time.time(), *(total / len(counts) for total in totals)])


def fly_a_drone(folder, robots, index):
    from geometry_msgs.msg import Twist
    from nav_msgs.msg import Odometry

    from multi_robot_planner import msg
    from multi_robot_planner.ros import convert
    from multi_robot_planner.ros.base import Inbox, lossy
    from multi_robot_planner.ros.caller import Caller

    node, row = Caller("drone", f"r{index}").node, notes(folder, robots)[index]
    odometry = node.create_publisher(Odometry, "odom", 1)
    commands = Inbox(node, Twist, "cmd_vel", lossy(5))
    statuses = Inbox(node, msg.Status, "neighbour_status", lossy())
    position, (velocity, command) = starts(robots)[index], np.zeros((2, 3))
    heard = then = time.time()
    while True:
        time.sleep(STEP)
        while then < time.time() - STEP:
            then += STEP
            push = (command * (then - heard < HOLD) - velocity) / LAG
            velocity = velocity + STEP * push * min(ACCEL / (np.linalg.norm(push) + 1e-9), 1.0)
            position = position + STEP * velocity
            position[2] = max(position[2], 0.0)
        for twist in commands:
            command, heard = convert.xyz(twist.linear), then
        message = Odometry(header=convert.header(then, "map"))
        message.pose.pose.position = convert.point(position)
        message.twist.twist = convert.twist(velocity, 0.0)
        odometry.publish(message)
        row[PLACE], row[SPEED] = position, np.linalg.norm(velocity)
        row[SET_OFF_AT] = row[SET_OFF_AT] or then * (row[SPEED] > MOVING)
        for status in statuses:
            row[ECHO_AGE], row[HALTED_AT] = status.echo_age, status.halted_at


def main():
    if sys.argv[1] == "drone":
        return fly_a_drone(sys.argv[2], *map(int, sys.argv[3:]))
    if os.getpid() != 1:  # as the first process of its namespace, it takes all others with it
        again = [sys.executable, "-m", "testbed.network", *sys.argv[1:]]
        return subprocess.run([*ISOLATED, "--mount-proc", *again]).returncode
    from testbed.network_trials import Ground

    robots, trial = int(sys.argv[1]), sys.argv[2]
    with TemporaryDirectory() as folder:
        ground = Ground(Hosts(robots), folder, has_server="--server" in sys.argv)
        try:
            print(json.dumps(getattr(ground, trial)()), flush=True)
        except BaseException:
            print(*map(Path.read_text, Path(folder).glob("*.log")), file=sys.stderr)
            raise
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
