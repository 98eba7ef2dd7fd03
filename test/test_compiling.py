"""Compiling on every core, and records that Python shares with compiled code."""

import json
import os
import subprocess
import sys
from itertools import chain
from typing import Annotated

import numpy as np
import pytest
from oracle import ROOT

from multi_robot_planner.runtime import compile_ahead
from multi_robot_planner.runtime.records import Record, Vector, record

FIRST_RUN = """
import os, sys, time
from pathlib import Path
import numpy as np
from multi_robot_planner.geometry import box_tree
from multi_robot_planner.runtime.compile_ahead import compiling_ahead

def children():
    return Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()

with compiling_ahead("plan"):
    assert not children()
    box_tree.spatial_order(np.zeros((1, 10)))
    assert len(children()) == int(sys.argv[1])
    while children() and not list(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*._fill-*.nbc")):
        time.sleep(0.05)
    box_tree.box_tree(np.zeros((1, 10)))
assert not children()
print(len(box_tree._fill.stats.cache_hits))
"""


@pytest.mark.parametrize("threads", [1, 2])
def test_a_helper_compiles_what_comes_next_and_ends_with_the_work(tmp_path, threads):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": str(threads)}
    words = [sys.executable, "-c", FIRST_RUN, str(threads - 1)]
    done = subprocess.run(words, env=environment, cwd=ROOT, capture_output=True, timeout=200)
    assert (done.returncode, done.stdout.strip()) == (0, b"%d" % (threads - 1)), done.stderr


def test_every_listed_kernel_exists_and_takes_its_listed_types():
    for name, arguments in chain(*json.loads(compile_ahead.KERNELS.read_bytes()).values()):
        kernel = compile_ahead._named(name)
        assert kernel.compile(tuple(map(compile_ahead.numba_type, arguments))), "run `make docs`"


def test_a_record_is_a_view_of_its_row():
    @record
    class Mixed(Record):
        is_on: bool
        place: Vector
        is_off: bool
        count: int
        grid: Annotated[np.ndarray, 2, 2]
        size: float

    table = Mixed.table(3)
    own = Mixed(table[1:2])
    own.is_off, own.count, own.size, table["is_on"] = True, 7, 2.5, True
    assert table[["is_off", "count", "size"]].tolist() == [(0, 0, 0), (1, 7, 2.5), (0, 0, 0)]
    assert own.is_on is True
