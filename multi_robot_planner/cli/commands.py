"""What each command does. Each returns False if it found a violation."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..certify import certifier
from ..certify.certificate import Certificate
from ..certify.samples import certify_samples
from ..formats.export import export_files
from ..formats.flown_files import SAMPLES, is_flown
from ..formats.loading import load_scenario
from ..formats.plan_file import load_plan, scenario_of
from ..formats.scenario_file import scenario_yaml
from ..model import examples
from ..model.arrivals import arrival_times
from ..model.compiled import working_time
from ..model.errors import InputError, listed
from ..model.files import write_files
from ..model.outline import outline
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.validation import number
from ..planners import entry
from ..planners.timing import least_arrivals
from .progress import ProgressLine
from .subject import plan_for, subject_of

Outputs = dict[Path, str | bytes]


def plan(arguments: Namespace) -> bool:
    inputs = [arguments.scenario, arguments.goals, arguments.keep]
    _refuse_overwriting(inputs, [arguments.output, arguments.plot])
    keep = load_plan(arguments.keep) if arguments.keep else None
    scenario = _scenario(arguments)
    chosen = {key: vars(arguments)[key] for key in ("arrive", "effort")}
    settings = {key: value for key, value in chosen.items() if value is not None}
    scenario, began = (
        replace(scenario, planner=replace(scenario.planner, **settings)),
        working_time(),
    )
    with ProgressLine() as progress:
        choices = arguments.method, arguments.backend, arguments.seed
        result = entry.plan(
            scenario, *choices, time_limit=arguments.time_limit, keep=keep, progress=progress
        )
    took = working_time() - began
    problem = Problem(certifier.with_goals_of(scenario, result))
    outputs = _picture(problem, result, arguments.plot)
    if arguments.output:
        outputs[arguments.output] = result.to_json()
    write_files(outputs)
    told = sys.stderr if str(arguments.output) == "/dev/stdout" else sys.stdout
    motion = f"{len(result)} robots, {result.duration:.2f} s of motion"
    print(f"{motion}, planned by {result.method} in {took:.3f} s", file=told)
    print(_arrivals(problem, result), result.certificate, sep="\n", file=told)
    if not arguments.output:
        print("not saved; give -o FILE for that")
    return True


def _arrivals(problem: Problem, result: Plan) -> str:
    if result.formations:
        spans = [f"{begin:.2f} to {end:.2f} s" for begin, end in result.formations]
        return f"the formations stand from {listed(spans)}"
    times, least = arrival_times(result.pieces), least_arrivals(problem)
    if problem.is_mission:
        from ..planners.missions.times import least_times

        free = problem.changed(duration=None)
        least = np.maximum(
            least, [least_times(free, i)[-1] * bool(via) for i, via in enumerate(problem.via)]
        )
    return (
        f"arrival times: sum {times.sum():.2f} s, last {times.max():.2f} s; "
        f"lower bound: sum {least.sum():.2f} s, last {least.max():.2f} s"
    )


def check(arguments: Namespace) -> bool:
    _refuse_overwriting([arguments.scenario, arguments.plan], [arguments.plot])
    problem, candidate = subject_of(arguments)
    if is_flown(arguments.plan or arguments.scenario) and candidate.method == SAMPLES:
        certificate: Certificate = certify_samples(problem, candidate.pieces)
    else:
        certificate = certifier.certify(problem, candidate, arguments.open_loop)
    write_files(_picture(problem, candidate, arguments.plot))
    print(certificate if certificate else f"NOT certified:\n{certificate}")
    return bool(certificate)


def simulate(arguments: Namespace) -> bool:
    from ..sim import flight

    inputs = [arguments.scenario, arguments.goals, arguments.plan]
    _refuse_overwriting(inputs, [arguments.log, arguments.report, arguments.plot])
    scenario = _scenario(arguments)
    given = plan_for(scenario, arguments.plan) if arguments.plan else None
    with ProgressLine() as progress:
        run = flight.simulate(
            scenario, given, physics=arguments.physics, seed=arguments.seed, progress=progress
        )
    certificate = None if run.plan is None else certifier.check(scenario, run.plan)
    outputs: Outputs = {arguments.log: run.to_csv()} if arguments.log else {}
    if arguments.report:
        from ..report.page import report_page

        outputs[arguments.report] = report_page(run, certificate, arguments.scenario.name)
    if arguments.plot:
        from ..report.footage import Footage
        from ..report.plot import picture

        outputs[arguments.plot] = picture(Footage.of_run(run), arguments.plot)
    write_files(outputs)
    if certificate is not None and not certificate:
        print(f"mrp: the plan is NOT certified: {certificate.violations[0]}", file=sys.stderr)
    print(run.summary(), *run.violations[:20], sep="\n")
    return not run.violations


def example(arguments: Namespace) -> bool:
    print(scenario_yaml(examples.example(arguments.name, arguments.robots)), end="")
    return True


def convert(arguments: Namespace) -> bool:
    _refuse_overwriting([arguments.scenario, arguments.goals], [arguments.output])
    scenario, output = _scenario(arguments), arguments.output
    if output is None:
        print(scenario_yaml(scenario), end="")
    elif output.suffix.lower() == ".json":
        write_files({output: json.dumps(outline(scenario, output.parent), indent=1) + "\n"})
    else:
        write_files({output: scenario_yaml(scenario, output.parent)})
    return True


def export(arguments: Namespace) -> bool:
    source = load_plan(arguments.plan)
    scenario = (
        load_scenario(arguments.scenario)
        if arguments.scenario
        else scenario_of(source, arguments.plan)
    )
    rate = None if arguments.rate is None else number("--rate", arguments.rate, 0.1, 1e4)
    files = export_files(source, scenario, arguments.format, rate, arguments.output)
    _refuse_overwriting([arguments.plan, arguments.scenario], list(files))
    write_files(files)
    what = "the show" if arguments.format == "skybrush" else f"{len(files)} files"
    print(f"wrote {what} to {arguments.output}")
    return True


def doctor(_: Namespace) -> bool:
    from .doctor import findings

    for subject, finding in findings():
        print(f"{subject + ':':<15}{finding}", flush=True)
    return True


def _scenario(arguments: Namespace) -> Scenario:
    return load_scenario(arguments.scenario, robots=arguments.robots, goals=arguments.goals)


def _picture(problem: Problem, shown: Plan, path: Path | None) -> Outputs:
    if path is None:
        return {}
    from ..report.footage import Footage  # Matplotlib is slow to import
    from ..report.plot import picture

    return {path: picture(Footage.of_plan(problem, shown), path)}


def _refuse_overwriting(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.isfile(path) or not os.path.exists(path):
            if os.path.realpath(path) in taken:
                raise InputError(f"{path} is named twice, and would be overwritten")
            taken.add(os.path.realpath(path))
