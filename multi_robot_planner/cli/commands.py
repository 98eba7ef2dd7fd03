"""What each command does. Each returns False if it found a violation."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..certify import certifier
from ..certify.certificate import Certificate
from ..formats.loading import load_fleet, load_scenario
from ..formats.plan_file import is_plan, load_plan, scenario_of
from ..formats.rosbag import is_recording
from ..formats.scenario_file import save_scenario, scenario_yaml
from ..model import examples
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.validation import number
from ..runtime.compiled import working_time
from ..runtime.errors import InputError, counted
from ..runtime.files import refuse_misnamed, write_files
from .output import Output
from .results import tell_certificate, tell_plan, tell_recording, tell_run
from .subject import named_files, named_scenario, plan_for, scenario_to_check, subject_of

if TYPE_CHECKING:
    from ..sim.run import Run

_STDOUT = Path("/dev/stdout")

Files = dict[Path, str | bytes]


def plan(arguments: Namespace, out: Output) -> bool:
    from ..planners import api  # each command loads only what it needs

    hint = ". For files that robots fly from, run `mrp export` on it"
    refuse_misnamed(arguments.output, "a plan as JSON", ".json", hint=hint)
    _check_outputs(arguments, out, arguments.output)
    keep = load_plan(arguments.keep) if arguments.keep else None
    scenario = named_scenario(arguments)
    chosen = {key: vars(arguments)[key] for key in ("arrive", "effort")}
    settings = {key: value for key, value in chosen.items() if value is not None}
    scenario, began = (
        replace(scenario, planner=replace(scenario.planner, **settings)),
        working_time(),
    )
    out.progress("planning")
    choices = arguments.method, arguments.backend, arguments.seed
    result = api.plan(
        scenario, *choices, time_limit=arguments.time_limit, keep=keep, progress=out.progress
    )
    took = working_time() - began
    problem = certifier.matched(scenario, result)[0]
    files = _pictures(arguments, out, problem, result, result.certificate)
    if arguments.output:
        out.progress("writing the plan")
        files[arguments.output] = result.to_json(arguments.output)
    _write(files, out)
    tell_plan(out, problem, result, took)
    if not arguments.output:
        out.say("not saved; give -o FILE for that")
    return True


def check(arguments: Namespace, out: Output) -> bool:
    _check_outputs(arguments, out)
    if arguments.plan and is_recording(arguments.plan):
        return _check_recording(arguments, out)
    problem, candidate, flown = subject_of(arguments)
    out.progress("proving")
    if flown is not None:
        certificate = flown.certify(problem, candidate)
    else:
        certificate = certifier.certify(problem, candidate, arguments.open_loop)
    _write(_pictures(arguments, out, problem, candidate, certificate), out)
    tell_certificate(out, certificate)
    if candidate.separation != certificate.separation and not certificate:
        out.say(
            "This plan leaves the robots' distance to the controllers; --no-open-loop allows it."
        )
    return bool(certificate)


def _check_recording(arguments: Namespace, out: Output) -> bool:
    from ..formats.recording import read_recording

    scenario, flown = scenario_to_check(arguments), None
    problem = Problem(scenario)
    if is_plan(arguments.scenario):
        problem, flown = certifier.matched(scenario, load_plan(arguments.scenario))
    run = read_recording(arguments.plan, problem, flown)
    _write(_pictures(arguments, out, problem, run, None), out)
    tell_recording(out, run)
    return not run.violations


def simulate(arguments: Namespace, out: Output) -> bool:
    from ..sim import flight

    refuse_misnamed(arguments.log, "a run log as CSV", ".csv")
    _check_outputs(arguments, out, arguments.log)
    scenario = named_scenario(arguments)
    flown = arguments.plan or (arguments.scenario if is_plan(arguments.scenario) else None)
    given = plan_for(scenario, flown) if flown else None
    options: dict[str, Any] = {
        key: vars(arguments)[key] for key in ("method", "physics", "seed", "live", "until")
    }
    out.progress("simulating")
    run = flight.simulate(scenario, given, progress=out.progress, **options)
    out.progress("checking the flight")
    certificate = None if run.plan is None else certifier.certify(run.problem, run.plan)
    files = _pictures(arguments, out, run.problem, run, certificate)
    if arguments.log:
        files[arguments.log] = run.to_csv()
    _write(files, out)
    if certificate is not None and not certificate:
        out.progress.clear()
        print(f"mrp: the plan is NOT certified: {certificate.violations[0]}", file=sys.stderr)
    tell_run(out, run, certificate)
    return not run.violations


def example(arguments: Namespace, out: Output) -> bool:
    _print_file(scenario_yaml(examples.example(arguments.name, arguments.robots)))
    return True


def convert(arguments: Namespace, out: Output) -> bool:
    _refuse_overwriting(arguments, [arguments.output])
    if arguments.output is None:
        text = scenario_yaml(named_scenario(arguments))
        out.progress.clear()
        _print_file(text)
    else:
        save_scenario(named_scenario(arguments), arguments.output)
    return True


def export(arguments: Namespace, out: Output) -> bool:
    from ..formats.export import export_files

    source, scenario = _plan_and_scenario(arguments)
    out.progress(f"making and proving the {arguments.format} files")
    files = export_files(source, scenario, arguments.format, arguments.rate, arguments.output)
    _refuse_overwriting(arguments, files)
    _write(dict(files), out)
    out.record(certified=True)
    what = "the show" if arguments.format == "skybrush" else counted(len(files), "file")
    out.say(f"wrote {what} to {arguments.output}")
    return True


def upload(arguments: Namespace, out: Output) -> bool:
    from .hardware import fly_on_board

    return fly_on_board(*_plan_and_scenario(arguments), arguments.namespace)


def doctor(arguments: Namespace, out: Output) -> bool:
    from .doctor import findings, timings

    if arguments.scenario:
        from .hardware import check_fleet

        if arguments.benchmark:
            raise InputError("give a scenario or --benchmark, not both")
        patience = number("--wait", arguments.wait, 0.0)
        return check_fleet(load_fleet(arguments.scenario), arguments.namespace, patience, out)
    found = {}
    for subject, finding in chain(findings(), timings() if arguments.benchmark else ()):
        out.say(f"{subject + ':':<15}{finding}")
        found[subject] = finding
    out.record(findings=found)
    return True


def _plan_and_scenario(arguments: Namespace) -> tuple[Plan, Scenario | None]:
    source, path = load_plan(arguments.plan), arguments.scenario
    return source, load_scenario(path) if path else scenario_of(source)


def _pictures(
    arguments: Namespace,
    out: Output,
    problem: Problem,
    shown: Plan | Run,
    certificate: Certificate | None,
) -> Files:
    files: Files = {}
    if arguments.plot or arguments.report:
        from ..report.footage import Footage

        out.progress("drawing")
        footage = (
            Footage.of_plan(problem, shown) if isinstance(shown, Plan) else Footage.of_run(shown)
        )
    if arguments.plot:
        from ..report.plot import picture  # Matplotlib is slow to import, and so is Plotly

        files[arguments.plot] = picture(footage, arguments.plot)
    if arguments.report:
        from ..report.page import report_page

        files[arguments.report] = report_page(footage, certificate, arguments.scenario.name)
    return files


def _write(files: Files, out: Output) -> None:
    out.progress("writing the files")
    write_files(files)
    out.record(files=list(files))
    out.progress("measuring")


def _print_file(text: str) -> None:
    """In UTF-8 whatever the locale, since it will be read back."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def _check_outputs(arguments: Namespace, out: Output, *more: Path | None) -> None:
    """Before any work is done. With a file on stdout, the text goes to stderr."""
    refuse_misnamed(arguments.report, "a web page", ".html")
    _refuse_overwriting(arguments, outputs := [arguments.plot, arguments.report, *more])
    if _STDOUT in outputs:
        if arguments.json:
            raise InputError(f"--json takes stdout, so no file can go to {_STDOUT}")
        out.stream = sys.stderr


def _refuse_overwriting(arguments: Namespace, outputs: Iterable[Path | None]) -> None:
    taken = {os.path.realpath(path) for path in named_files(arguments)}
    for path in filter(None, outputs):
        if os.path.isfile(path) or not os.path.exists(path):
            if os.path.realpath(path) in taken:
                raise InputError(f"{path} is named twice, and would be overwritten")
            taken.add(os.path.realpath(path))
