"""What every node adds to its Fast DDS profile, unless that profile says otherwise."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from xml.etree.ElementTree import Element, ParseError, SubElement, parse, tostring

from ament_index_python import PackageNotFoundError, get_package_share_directory

from ..model.settings import REPAIR_PERIOD
from ..runtime.errors import InputError

# Fast DDS 3 and 2 each have their own variable, and refuse the other's spelling.
_SPELLINGS = {
    "FASTDDS_DEFAULT_PROFILES_FILE": "heartbeat_period",
    "FASTRTPS_DEFAULT_PROFILES_FILE": "heartbeatPeriod",
}
PROFILE_VARIABLES = tuple(_SPELLINGS)
_FIRST_ON_3 = 9  # the major version of rmw_fastrtps
_DEFAULT_PROFILE = Path(__file__).with_name("default_dds.xml")
_SOUGHT_EVERY = 2  # s
_WRITERS = "data_writer", "publisher"
_IS_DEFAULT = "[@is_default_profile='true']"


def completed(profile: Path | str, spelling: str, is_sought: bool) -> bytes:
    """Fast DDS would look for a lost message only every 3 s, by when an offer has lapsed."""
    try:
        root = parse(profile).getroot()
    except (OSError, ParseError) as error:
        raise InputError(f"cannot read the Fast DDS profile {profile}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    profiles = next(root.iter("profiles"), None)
    profiles = SubElement(root, "profiles") if profiles is None else profiles
    writers = [each for tag in _WRITERS for each in profiles.findall(tag + _IS_DEFAULT)]
    new = {"profile_name": "quick_repairs", "is_default_profile": "true"}
    times = _child(writers[0] if writers else SubElement(profiles, _WRITERS[0], new), "times")
    if not any(each.tag in _SPELLINGS.values() for each in times):
        period = SubElement(times, spelling)
        _child(period, "sec").text = "0"
        _child(period, "nanosec").text = str(round(REPAIR_PERIOD * 1e9))
    for period in root.findall(".//leaseAnnouncement/sec") if is_sought else ():
        period.text = str(_SOUGHT_EVERY)
    return bytes(tostring(root, "utf-8"))


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def own_variable() -> str | None:
    """The one that names a profile for the Fast DDS that is installed, if any is."""
    try:
        manifest = parse(Path(get_package_share_directory("rmw_fastrtps_cpp"), "package.xml"))
    except PackageNotFoundError:
        return None
    return PROFILE_VARIABLES[int(manifest.findtext("version", "").split(".")[0]) < _FIRST_ON_3]


@contextmanager
def fleet_profile(is_sought: bool = False) -> Iterator[None]:
    """Make a process's first node in here. The profile is read then, and never again.

    A command may find a node only at its next announcement, so one that `is_sought` makes many.
    """
    if (variable := own_variable()) is None:
        yield
        return
    given = {name: os.environ.pop(name) for name in _SPELLINGS if name in os.environ}
    source = next(filter(None, (given.get(variable), *given.values())), _DEFAULT_PROFILE)
    try:
        with NamedTemporaryFile(prefix="mrp-dds-", suffix=".xml", buffering=0) as file:
            file.write(completed(source, _SPELLINGS[variable], is_sought))
            os.environ[variable] = file.name
            yield
    finally:
        os.environ.pop(variable, None)
        os.environ.update(given)
