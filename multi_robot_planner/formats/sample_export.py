"""A plan as samples: our own tables, and Skybrush's zipped CSV. `check` passes what they hold."""

from __future__ import annotations

import io
import logging
import math
import zipfile
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..certify.certifier import matched
from ..certify.samples import line_contacts
from ..model.lights import lights
from ..model.names import file_name
from ..model.plan import Plan
from ..model.scenario import Scenario
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from ..runtime.errors import InputError, NoPlanError
from ..runtime.threads import shared_out
from .flown_files import Flown
from .sample_files import COLUMNS, samples_of

SKYBRUSH_HEADER = "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n"
_SKYBRUSH_ROW, _SKYBRUSH_DECIMALS = "%d,%.6f,%.6f,%.6f,%d,%d,%d\n", 6
_DECIMALS = 7  # 0.1 µm, which is the certifier's own tolerance
# Hz, which divide a second into whole milliseconds.
_SKYBRUSH_RATES, _RATES = (4, 5, 8, 10, 20, 25, 50, 100, 200), (50, 100, 200, 500, 1000)
_FASTEST = 1000  # Hz, for Skybrush
_MOST_SAMPLES = 20_000_000
_WHOLE_STEP = 1e-9  # of a step, so that rounding does not add a sample
_QUICKEST = 1  # the level of compression

_log = logging.getLogger(__name__)

Tables = Mapping[str, Array]  # by the name of the robot; the first columns are those of COLUMNS


def sample_tables(plan: Plan, scenario: Scenario, rate: float | None) -> Tables:
    def sampled(times: Array) -> Tables:
        jobs = [(way, times.round(_DECIMALS)) for way in plan.values()]
        return dict(zip(plan, shared_out(_sample_table, jobs), strict=True))

    return _passing(plan, scenario, _RATES if rate is None else [rate], sampled, False)


def _sample_table(way: Trajectory, times: Array) -> Array:
    # From the first sample after its end, all are the same.
    own = times[: times.searchsorted(way.duration, "right") + 1]
    table = np.empty((len(times), len(COLUMNS)))
    table[: len(own), 1:] = np.hstack([way(own), way(own, 1), way(own, 2)[:, :3]]).round(_DECIMALS)
    table[len(own) :], table[:, 0] = table[len(own) - 1], times
    return table


def show_zip(plan: Plan, drones: Sequence[str], scenario: Scenario, rate: float | None) -> bytes:
    if rate is not None and rate > _FASTEST:
        raise InputError(f"Skybrush counts in milliseconds, so --rate must be at most {_FASTEST}")

    def sampled(times: Array) -> Tables:
        stamps = (times * 1000).round()
        stamps[-1] = max(stamps[-1], math.ceil(1000 * plan.duration - 1e-6))
        return {
            name: np.column_stack([stamps / 1000, plan[name](stamps / 1000)[:, :3]]).round(
                _SKYBRUSH_DECIMALS
            )
            for name in drones
        }

    tables = _passing(plan, scenario, _SKYBRUSH_RATES if rate is None else [rate], sampled, True)
    times, out = tables[drones[0]][:, 0], io.BytesIO()
    colours = dict(
        zip(plan, lights(scenario.formations, plan, times).round().swapaxes(0, 1), strict=True)
    )
    with zipfile.ZipFile(out, "w") as archive:
        for name, table in tables.items():
            rows = np.column_stack([(times * 1000).round(), table[:, 1:] + 0.0, colours[name]])
            entry = zipfile.ZipInfo(f"{file_name(name)}.csv")  # undated, so that it repeats
            entry.external_attr = 0o644 << 16
            text = SKYBRUSH_HEADER + _SKYBRUSH_ROW * len(rows) % tuple(rows.ravel().tolist())
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED, _QUICKEST)
    return out.getvalue()


def _passing(
    plan: Plan,
    scenario: Scenario,
    rates: Sequence[float],
    sampled: Callable[[Array], Tables],
    is_for_drones: bool,
) -> Tables:
    """At the first of the rates at which the samples keep the scenario's rules."""
    cause = ""
    for rate in rates:
        count = max(math.ceil(plan.duration * rate - _WHOLE_STEP), 1) + 1
        if count * len(plan) > _MOST_SAMPLES:
            break
        tables = sampled(np.arange(count) / rate)
        columns = [(dict(zip(COLUMNS, each.T, strict=False)),) for each in tables.values()]
        files = dict(zip(tables, shared_out(samples_of, columns), strict=True))
        flown = Flown(files, {}, is_for_drones)
        found = flown.certify(*flown.matched(scenario)).violations
        if not found and len(files) < len(plan):  # the ground robots may also keep to the plan
            whole = matched(scenario, Plan.of({**plan, **flown.plan()}, plan.method))
            found = tuple(line_contacts(whole[0], whole[1].pieces))
        if not found:
            if cause:
                _log.warning("Sampled at %g Hz, since %s.", rate, cause)
            return tables
        cause = f"on straight lines between samples at {rate:g} Hz, {found[0]}"
    if not cause:
        raise InputError(f"more than {_MOST_SAMPLES:,} samples; lower --rate")
    remedy = "raise --rate, or leave it out" if len(rates) == 1 else "plan with a margin"
    raise NoPlanError(f"{cause}; {remedy}")
