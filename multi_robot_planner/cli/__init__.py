"""The `mrp` command."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Sequence

from ..model.errors import InputError, NoPlanError
from .arguments import parser

OK, VIOLATION, BAD_INPUT, NO_PLAN, INTERRUPTED = 0, 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    logging.basicConfig(format="mrp: %(message)s", level=logging.WARNING)
    if arguments.command == "plan":
        logging.getLogger("multi_robot_planner").setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):  # a name must not crash a terminal that cannot show it
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from . import commands  # only now, so that --help need not wait for NumPy and Numba

        passed = getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except (InputError, NoPlanError) as error:
        print(f"mrp: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else NO_PLAN
    except MemoryError:
        print("mrp: error: out of memory; try fewer robots or obstacles", file=sys.stderr)
        return NO_PLAN
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INTERRUPTED
    return OK if passed else VIOLATION
