"""Writes the list of kernels that helper processes compile ahead. With --check, compares it."""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from multi_robot_planner.model.examples import example
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.warm_up import compile_planners
from multi_robot_planner.runtime import compiled
from multi_robot_planner.runtime.compile_ahead import KERNELS, name_of, numba_type
from multi_robot_planner.runtime.numba_import import numba

Call = tuple[str, list[Any]]


def described(kind: Any) -> Any:
    """The inverse of `numba_type`."""
    types: Any = numba.types
    if isinstance(kind, types.BaseTuple):
        fields = [described(each) for each in kind]
        return {name_of(kind.instance_class): fields} if hasattr(kind, "instance_class") else fields
    if isinstance(kind, types.Array):
        return f"{described(kind.dtype)} {kind.ndim} {kind.layout}{' const' * (not kind.mutable)}"
    if isinstance(kind, types.Record):
        return "control.record:RECORD"
    return "boolean" if kind == types.boolean else str(kind)


def first_calls(work: Callable[[], object]) -> list[Call]:
    """Of the kernels that Python calls during some work, and has not called before."""
    calls: list[Call] = []

    def watch(frame: Any, event: str, _: object) -> None:
        is_outermost = event == "call" and not compiled.compile_clock.is_running
        if is_outermost and frame.f_code.co_name == "_compile_once":
            kernel, signature = frame.f_locals["dispatcher"], frame.f_locals["signature"]
            arguments = [described(each) for each in signature]
            assert tuple(map(numba_type, arguments)) == signature, (kernel, signature)
            calls.append((name_of(kernel), arguments))

    sys.setprofile(watch)
    work()
    sys.setprofile(None)
    return calls


def listing() -> str:
    from multi_robot_planner.fleet.warm_up import compile_pilot

    setattr(compiled, "current_job", lambda: None)  # noqa: B010  so that only real calls count
    swap = example("circle", 2)
    swap = replace(swap, robots=[replace(each, model="holonomic") for each in swap.robots])
    jobs = {"plan": first_calls(lambda: compile_planners(Problem(swap)))}
    jobs["pilot"] = first_calls(compile_pilot)
    jobs["fly"] = [each for each in jobs["pilot"] if each[0].startswith("control.")][:0]
    lines = {job: ",\n".join(map(json.dumps, calls)) for job, calls in jobs.items()}
    return "{" + ",\n".join(f'"{job}": [\n{text}\n]' for job, text in lines.items()) + "}\n"


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        KERNELS.write_text(listing(), encoding="utf-8")
    elif KERNELS.read_text(encoding="utf-8") != listing():
        sys.exit(f"{KERNELS.name} is out of date; run `make docs`")
