"""The command line's grammar."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .. import __version__
from ..model.presets import PRESETS
from ..model.settings import ARRIVALS, BACKENDS, EXAMPLES, EXPORTS, METHODS, PHYSICS, SHOW_RULES
from ..runtime.files import PICTURES

_STATUSES = "exit status: 0 success, 1 a violation, 2 bad or impossible input, 3 no plan found"


class _Once(argparse.Action):
    """Stores a value. Another for the same option would lose the first, and is refused."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: Any = None,
    ) -> None:
        seen = vars(namespace).setdefault("_seen", {})
        if seen.setdefault(self.dest, values) != values:
            raise argparse.ArgumentError(self, "given twice; it takes one value")
        setattr(namespace, self.dest, values)


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in PICTURES:
        raise argparse.ArgumentTypeError(f"the name must end in one of {', '.join(PICTURES)}")
    return Path(text)


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError("must be a whole number from 0")
    return int(text)


def _add_scenario(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "scenario",
        type=Path,
        help="a scenario, a plan that holds one, a spreadsheet, or a file of Crazyswarm, db-CBS, "
        "RBP, MovingAI or libMultiRobotPlanning",
    )
    add = command.add_argument_group("adding to the scenario").add_argument
    add("--robots", type=int, metavar="N", help="take only the first N robots")
    add("--goals", type=Path, metavar="FILE", help="for a crazyflies.yaml, or a sheet of starts")
    add("--preset", type=str.lower, choices=list(PRESETS), help="the robots' body and limits")
    add("--margin", type=float, metavar="M", help="every robot's room for tracking error")
    add(
        "--bounds",
        type=float,
        nargs="+",
        metavar="M",
        help="the low corner, then the high one: X Y X Y, or X Y Z X Y Z",
    )
    files: dict[str, Any] = {"type": Path, "metavar": "FILE", "action": "append"}
    add("--obstacles", help="a YAML file or a spreadsheet of them; may be repeated", **files)
    add("--map", help="the YAML file of a Nav2 map; may be repeated", **files)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mrp",
        description="Plan, prove and fly trajectories for robot fleets.",
        epilog=_STATUSES,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, does: str, reads_scenario: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=does, description=does, epilog=_STATUSES)
        sub.register("action", None, _Once)
        if reads_scenario:
            _add_scenario(sub)
        return sub

    plan = command("plan", "plan a scenario and certify the plan")
    plan.add_argument("-o", "--output", type=Path, metavar="FILE", help="where to write the plan")
    plan.add_argument(
        "--keep",
        type=Path,
        metavar="PLAN",
        help="leave that plan's robots on their trajectories, and plan the others round them",
    )
    plan.add_argument(
        "--arrive",
        choices=ARRIVALS,
        help="minimise the sum of arrival times (the default with no duration), or the last",
    )
    plan.add_argument(
        "--effort", type=float, metavar="X", help="times the usual work on improving the plan"
    )
    plan.add_argument("--backend", choices=BACKENDS, default="auto", help="where to optimise")
    plan.add_argument(
        "--time-limit",
        type=float,
        metavar="S",
        help="default: 20, plus 1 per 100 robots, for each leg",
    )

    check = command("check", "certify any plan, or judge the recording of a flight")
    check.usage = "mrp check [options] [SCENARIO] PLAN\n       mrp check [options] SCENARIO BAG"
    flown = "a plan, a Skybrush zip, a folder of samples or Crazyswarm2 files, or a ROS bag"
    # With nargs="?", an option between the two files would be misread.
    check.add_argument("plan", type=Path, help=flown).required = False
    rules = check.add_argument_group("without a scenario")
    for key, (usual, meaning) in SHOW_RULES.items():
        rules.add_argument(
            f"--{key.replace('_', '-')}",
            type=float,
            metavar="X",
            help=f"{meaning} (default {usual:g})",
        )
    check.add_argument(
        "--open-loop",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="--no-open-loop lets a by_controller plan leave robots' distance to the controllers",
    )

    simulate = command(
        "simulate", "fly a scenario or a plan with the real controllers, without ROS"
    )
    simulate.add_argument("--plan", type=Path, help="what to fly; default: plan the scenario first")
    simulate.add_argument("--physics", choices=PHYSICS, default="kinematic")
    simulate.add_argument(
        "--live", action="store_true", help="fly as a live fleet does, by right of way"
    )
    simulate.add_argument(
        "--until",
        type=float,
        metavar="SECONDS",
        help="when to stop; default: once all jobs are over",
    )
    simulate.add_argument("--log", type=Path, metavar="FILE", help="write the run as CSV")

    for sub in (plan, simulate):
        sub.add_argument("--method", choices=METHODS, default="auto", help="the planner")
        sub.add_argument("--seed", type=_seed, default=0, metavar="N", help="the same one repeats")
    for sub in (plan, check, simulate):
        sub.add_argument(
            "--plot", type=_picture, metavar="FILE", help="draw paths and clearance; .gif animates"
        )
        sub.add_argument(
            "--report", type=Path, metavar="FILE", help="write an HTML page with a 3D replay"
        )

    example = command("example", "print a ready scenario", reads_scenario=False)
    example.add_argument("name", choices=EXAMPLES)
    example.add_argument("--robots", type=int, metavar="N")

    convert = command("convert", "write another tool's file as a scenario")
    convert.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: print it")

    export = command(
        "export", "write one CSV file per robot, in a folder or a zip", reads_scenario=False
    )
    export.add_argument("plan", type=Path)
    export.add_argument("--format", choices=EXPORTS, required=True)
    export.add_argument(
        "-o", "--output", type=Path, metavar="DIR", required=True, help="for skybrush, the zip file"
    )
    export.add_argument(
        "--rate",
        type=float,
        metavar="HZ",
        help="of samples; default: 50 for csv and 4 for skybrush, or as many as are safe",
    )

    upload = command(
        "upload", "fly a plan on board Crazyflies, through Crazyswarm2", reads_scenario=False
    )
    upload.add_argument("plan", type=Path)
    for sub in (export, upload):
        sub.add_argument(
            "--scenario", type=Path, help="certify against this, and not the plan's own"
        )

    doctor = command(
        "doctor", "report on this machine, or check a fleet before it flies", reads_scenario=False
    )
    doctor.add_argument("scenario", type=Path, nargs="?", help="check this scenario's robots")
    doctor.add_argument(
        "--wait", type=float, default=10.0, metavar="S", help="for robots to be heard (default 10)"
    )
    for sub in (upload, doctor):
        sub.add_argument("--namespace", default="", metavar="NS", help="that the fleet runs in")
    doctor.add_argument(
        "--benchmark",
        action="store_true",
        help="time the back ends, and store from how many robots `auto` is to use the GPU",
    )
    for sub in (plan, check, simulate, export, doctor):
        sub.add_argument("--json", action="store_true", help="print one JSON object, for scripts")
    return top
