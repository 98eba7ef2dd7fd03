"""Reading what robots fly from: a file for each, in a folder, a folder of legs, or a zip."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..certify.certificate import Certificate
from ..certify.certifier import matched
from ..certify.flown import among_parked, as_drones, certify_legs
from ..certify.mission import likely_spans
from ..certify.sample_rates import Samples
from ..certify.samples import certify_samples
from ..model.names import file_name, from_disk
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.robot import check_name
from ..model.scenario import Scenario
from ..model.trajectory import joined
from ..runtime.arrays import Array
from ..runtime.errors import InputError, listed
from .crazyflie_csv import as_stored, from_rows, is_trajectory, parse_rows
from .sample_files import is_samples, read_samples
from .text import MEGABYTE, decoded, read_start, read_text
from .zipped import unzipped

_LARGEST_TABLE = 256 * MEGABYTE
_HEADER_BYTES = 1000
_LEG = re.compile(r"leg([0-9]{1,9})")


class Flown(NamedTuple):
    """The contents of the files, by the name of the robot. It has either samples or legs."""

    samples: Mapping[str, Samples]
    legs: Mapping[str, Sequence[Array]]  # the rows of Crazyswarm2's files
    is_for_drones: bool

    def plan(self) -> Plan:
        if self.samples:
            return Plan.of({name: each.lines for name, each in self.samples.items()}, "samples")
        ways = {name: joined(list(map(from_rows, own))) for name, own in self.legs.items()}
        return Plan.of(ways, "crazyswarm2")

    def matched(self, scenario: Scenario) -> tuple[Problem, Plan]:
        """The problem that the files are held to, and their motion in its order."""
        plan = self.plan()
        plan.formations = likely_spans(scenario.formations, plan.pieces) if self.legs else ()
        if self.is_for_drones:
            return among_parked(as_drones(scenario), plan)
        return matched(scenario, plan)

    def certify(self, problem: Problem, plan: Plan) -> Certificate:
        """The plan has the motion of the robots without files."""
        if self.samples:
            files = [self.samples[name] for name in problem.without_traffic.names]
            return certify_samples(problem, plan.pieces, files)
        written = stored = {name: list(map(from_rows, own)) for name, own in self.legs.items()}
        if any((as_stored(rows) != rows).any() for own in self.legs.values() for rows in own):
            stored = {
                name: [from_rows(as_stored(rows)) for rows in own]
                for name, own in self.legs.items()
            }
        return certify_legs(problem, plan, written, stored)


_File = tuple[str, Samples | Array]  # the stem, and what it holds


def is_flown(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".csv", ".zip")


def leg_folder(index: int) -> str:
    return f"leg{index + 1:02d}"


def leg_folders(path: Path) -> list[Path]:
    """In order."""
    legs = [each for each in _listing(path) if _LEG.fullmatch(each.name) and each.is_dir()]
    return sorted(legs, key=lambda each: int(each.name[len("leg") :]))


def flight_files(folder: Path) -> list[Path]:
    """Those in a folder, or in its legs, that a robot could fly from."""
    in_legs = [file for leg in leg_folders(folder) for file in _tables(leg)]
    return [*filter(is_flight, _tables(folder)), *in_legs]


def is_flight(path: Path) -> bool:
    head = decoded(read_start(path, _HEADER_BYTES)) if path.suffix.lower() == ".csv" else ""
    return is_trajectory(head) or is_samples(head)


def read_flown(path: Path, scenario: Scenario | None = None) -> Flown:
    """With no scenario, robots are named after the files. A lone robot's may have any name."""
    parts: dict[str, list[Any]] = {}
    for leg, files in enumerate(_legs(path)):
        for stem, content in files:
            if len(parts.setdefault(stem, [])) != leg:
                fault = "two files" if len(parts[stem]) > leg else "a leg missing"
                raise InputError(f"{path} has {fault} for {stem}")
            parts[stem].append(content)
    kinds = {isinstance(each, Samples) for own in parts.values() for each in own}
    if len(kinds) > 1:
        raise InputError(f"{path} mixes samples and polynomials")
    is_for_drones = kinds == {False} or _is_zip(path)
    names = None
    if scenario is not None:  # a ground robot has no file among those of drones
        names = [
            robot.name
            for robot in scenario.robots
            if not (is_for_drones and robot.planar)
            or robot.name in parts
            or file_name(robot.name) in parts
        ] or scenario.names
    stems = _stems(path, list(parts), names)
    if not kinds:
        raise InputError(f"{path} holds no CSV files")
    if kinds == {False}:
        return Flown({}, {name: parts[stem] for name, stem in stems.items()}, True)
    if max(map(len, parts.values())) > 1:
        raise InputError(f"{path} has legs of samples; give one file for each robot")
    # Only a scenario says that robots begin and end at rest.
    samples = {n: replace(parts[stem][0], is_whole=bool(scenario)) for n, stem in stems.items()}
    return Flown(samples, {}, is_for_drones)


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and not path.is_dir()


def _listing(path: Path) -> list[Path]:
    try:
        return sorted(path.iterdir()) if path.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _legs(path: Path) -> Iterator[Iterator[_File]]:
    if _is_zip(path):
        yield (_parse(*each, is_zipped=True) for each in unzipped(path))
        return
    folders = leg_folders(path)
    if folders and _tables(path):
        raise InputError(f"{path} holds both legs and whole trajectories")
    for folder in folders or [path]:
        files = _tables(folder) if folder.is_dir() else [folder]
        yield (
            _parse(from_disk(each.stem), str(each), read_text(each, _LARGEST_TABLE))
            for each in files
        )


def _tables(folder: Path) -> list[Path]:
    return [each for each in _listing(folder) if each.suffix.lower() == ".csv"]


def _parse(stem: str, source: str, text: str, is_zipped: bool = False) -> _File:
    if is_trajectory(text):
        return stem, parse_rows(text, source)
    return stem, read_samples(text, source, is_zipped)


def _stems(path: Path, stems: list[str], names: Sequence[str] | None) -> dict[str, str]:
    """By the name of the robot."""
    if names is None:
        names = [unquote(stem) for stem in stems]
        names = names if len(set(names)) == len(stems) else stems
        try:
            return dict(zip(map(check_name, names), stems, strict=True))
        except InputError as error:
            raise InputError(f"{path}: a file's {error}") from None
    if len(stems) == len(names) == 1:
        return {names[0]: stems[0]}
    known = set(stems)
    found = {
        name: name if name in known and file_name(name) not in known else file_name(name)
        for name in names
    }
    if missing := [f"{stem}.csv" for stem in found.values() if stem not in known]:
        raise InputError(f"{path} lacks {listed(missing)}")
    if extra := sorted(known - set(found.values())):
        raise InputError(
            f"{path} has trajectories for robots that the scenario lacks: {listed(extra)}"
        )
    return found
