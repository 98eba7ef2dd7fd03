"""What `plan`, `check` and `simulate` say of their results, in words and as data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..certify.certificate import Certificate
from ..model.arrivals import arrival_times
from ..model.plan import Plan
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.errors import counted, listed
from .output import Output

if TYPE_CHECKING:
    from ..sim.recorded import RecordedRun
    from ..sim.run import Run

_MOST_LISTED = 20  # violations of a flight, in the text


def tell_plan(out: Output, problem: Problem, plan: Plan, seconds: float) -> None:
    motion = f"{counted(len(plan), 'robot')}, {plan.duration:.2f} s of motion"
    out.say(f"{motion}, planned by {plan.method} in {seconds:.3f} s")
    times = arrival_times(plan.pieces)
    out.record(
        method=plan.method,
        planning_time=seconds,
        duration=plan.duration,
        arrivals=dict(zip(plan, times.tolist(), strict=True)),
        sum_of_arrivals=times.sum(),
        formations=[{"from": begin, "until": end} for begin, end in plan.formations],
    )
    if plan.formations:
        spans = [f"{begin:.2f} to {end:.2f} s" for begin, end in plan.formations]
        out.say(f"the formations stand from {listed(spans)}")
    elif not problem.follows.any():
        least = _lower_bounds(problem)
        out.record(lower_bound={"sum": least.sum(), "last": least.max()})
        bound = f"; lower bound: sum {least.sum():.2f} s, last {least.max():.2f} s"
        found = f"arrival times: sum {times.sum():.2f} s, last {times.max():.2f} s"
        out.say(found + bound if least.any() else found)
    assert plan.certificate is not None
    tell_certificate(out, plan.certificate)


def _lower_bounds(problem: Problem) -> Array:
    from ..planners.motion.timing import least_arrivals  # only `plan` needs the planners

    if not problem.is_mission:
        return least_arrivals(problem)
    from ..planners.spacetime.routing.times import least_times

    free = problem.changed(duration=None)
    missions = [least_times(free, i)[-1] * bool(via) for i, via in enumerate(problem.via)]
    return np.maximum(least_arrivals(problem), missions)


def tell_certificate(out: Output, certificate: Certificate) -> None:
    out.progress("measuring")
    out.say(certificate if certificate else f"NOT certified:\n{certificate}")
    out.record(
        certified=bool(certificate),
        separation=certificate.separation,
        verdict=certificate.verdict,
        violations=certificate.violations,
        figures=certificate.figures,
    )


def tell_run(out: Output, run: Run, certificate: Certificate | None) -> None:
    _tell_flight(out, run)
    if run.work is not None:
        out.say(*run.work.remarks())
        out.record(jobs=run.work.jobs, **run.work.figures())
    out.record(
        certified=None if certificate is None else bool(certificate),
        distances_to_goals=dict(zip(run.problem.names, run.misses.tolist(), strict=True)),
    )


def tell_recording(out: Output, run: RecordedRun) -> None:
    _tell_flight(out, run)
    out.say(*run.remarks())
    out.record(
        tracking={name: each._asdict() for name, each in run.tracking.items()},
        margin_needed=max((each.margin_needed for each in run.tracking.values()), default=None),
        unrecorded=run.unrecorded,
    )


def _tell_flight(out: Output, run: Run) -> None:
    out.say(run.summary(), *run.violations[:_MOST_LISTED])
    out.record(
        duration=run.times[-1] - run.times[0],
        robot_clearance=run.clearances[0].min(),
        obstacle_clearance=run.clearances[1].min(),
        violations=run.violations,
    )
