"""The `mrp` command."""

from __future__ import annotations

import atexit
import gc
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext

from ..runtime.errors import InputError, NoPlanError
from .arguments import parser
from .output import Output

OK, VIOLATION, BAD_INPUT, NO_PLAN, INTERRUPTED = 0, 1, 2, 3, 130
_OBJECTS_PER_COLLECTION = 1_000_000
_READ_FIRST = ("plan", "check", "simulate", "convert", "export")
_PACKAGE = "multi_robot_planner"


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if argv is None:  # the process is ours, and collecting among Numba's objects would slow it
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
    logging.basicConfig(
        format="\x1b[K" * sys.stderr.isatty() + "mrp: %(message)s", level=logging.WARNING
    )
    if arguments.command == "plan":
        logging.getLogger(_PACKAGE).setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):  # a name must not crash a terminal that cannot show it
        sys.stdout.reconfigure(errors="backslashreplace")
    output, log = Output(vars(arguments).get("json", False)), logging.getLogger(_PACKAGE)
    log.addHandler(output)
    try:
        with output.progress.shown() if argv is None else nullcontext():
            status = _run(arguments, output)
        output.finish(status)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INTERRUPTED
    finally:
        log.removeHandler(output)
    return status


def _run(arguments: Namespace, output: Output) -> int:
    try:
        from . import commands  # only now, so that --help need not wait for NumPy and Numba

        output.progress("reading the files" * (arguments.command in _READ_FIRST))
        return OK if getattr(commands, arguments.command)(arguments, output) else VIOLATION
    except (InputError, NoPlanError) as error:
        status, cause = BAD_INPUT if isinstance(error, InputError) else NO_PLAN, str(error)
    except MemoryError:
        status, cause = NO_PLAN, "out of memory; try fewer robots or obstacles"
    output.progress.clear()
    print(f"mrp: error: {cause}", file=sys.stderr)
    output.record(error=cause)
    return status
