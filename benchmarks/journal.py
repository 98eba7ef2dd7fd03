"""Many runs on every core, which go on from where they were if they are cut off."""

import json
import logging
from functools import partial
from multiprocessing import get_context

from .results import PACKAGE, ROOT, digest

JOURNALS = ROOT / "out"


def _with_case(run, case):
    return case, run(*case)


def outcomes(name, run, cases):
    """What `run` gives for each tuple of arguments. Its journal holds for as long as the code."""
    path = JOURNALS / name / f"{digest(PACKAGE)}-{digest(ROOT / 'testbed')}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b", buffering=0) as journal:
        *lines, torn = path.read_bytes().split(b"\n")
        journal.truncate(path.stat().st_size - len(torn))
        found = {tuple(case): outcome for case, outcome in map(json.loads, lines)}
        left = [case for case in cases if case not in found]
        print(f"{len(left):,} of {len(cases):,} runs are left; the rest are in {path}", flush=True)
        with get_context("spawn").Pool(None, logging.disable, [logging.WARNING]) as pool:
            for case, outcome in pool.imap_unordered(partial(_with_case, run), left):
                journal.write(json.dumps([case, outcome]).encode() + b"\n")
                found[case] = outcome
    return {case: found[case] for case in cases}
