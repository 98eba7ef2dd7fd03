"""Sets up .venv: the library, the development tools, ROS 2 if none is sourced, and a colcon build.

Run by the Makefile. Afterwards, `. .venv/setup.sh` gives a shell all of it.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PINS = ROOT / "scripts" / "ros-requirements.txt"
PYTHON = VENV / "bin" / "python"
BUILT_FROM = ("msg", "srv", "action", "resource")


def sourced_ros() -> str:
    """The prefix path of a ROS 2 that the user has sourced, leaving out our own."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    theirs = [each for each in prefixes if each and not each.startswith(str(VENV))]
    has_rclpy = any((Path(each) / "share" / "rclpy").is_dir() for each in theirs)
    return os.pathsep.join(theirs) if has_rclpy else ""


def ask(python: Path | str, code: str) -> str:
    """What a Python prints; nothing if it fails."""
    return subprocess.run([python, "-c", code], capture_output=True, text=True).stdout.strip()


def once(name: str, inputs: list[Path], extra: str = "") -> Path | None:
    """The stamp to touch after a step, or None if the step was done with these same inputs."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs) + extra.encode())
    stamp = VENV / f"{name}-{digest.hexdigest()[:12]}"
    if stamp.exists():
        return None
    for old in VENV.glob(f"{name}-*"):
        old.unlink()
    return stamp


def install(ros: str) -> None:
    if not PYTHON.exists():
        # A distribution's ROS 2 lives on the system's Python packages, its NumPy among them.
        venv.create(VENV, with_pip=True, system_site_packages=bool(ros))
    (VENV / "COLCON_IGNORE").touch()
    wanted = ["--editable", f"{ROOT}[dev]"]
    if not ros:
        if (sys.platform, platform.machine()) != ("linux", "x86_64"):
            sys.exit(
                "PyPI has ROS 2 only for x86-64 Linux. Install ROS 2, source it, and try again."
            )
        wanted += ["--requirement", str(PINS)]
    else:
        if ask(sys.executable, "import numpy; print(numpy.__version__)").startswith("1."):
            wanted.append("numpy<2")  # which its binaries were built against
        if not ask(PYTHON, "import colcon_core; print('found')"):
            wanted.append("colcon-common-extensions")
    if not shutil.which("cmake"):
        wanted.append("cmake<4")
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--upgrade", "pip"], check=True)
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", *wanted], check=True)
    if not ros:
        repair_wheels()


def repair_wheels() -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    python = ask(PYTHON, "import sysconfig; print(sysconfig.get_paths()['include'])")
    numpy = ask(PYTHON, "import numpy; print(numpy.get_include())")
    for path in (VENV / "share").glob("*/cmake/*.cmake"):
        text = path.read_text()
        fixed = re.sub(
            r'/opt/python/[^;"]*', lambda old: numpy if "numpy" in old[0] else python, text
        )
        if fixed != text:
            path.write_text(fixed)


def write_setup(ros: str) -> None:
    home = shlex.quote(str(VENV))
    lines = [f". {home}/bin/activate"]
    if not ros:
        (VENV / "local_setup.sh").touch()  # colcon warns of a prefix that has none
        lines += [
            f'export {name}={home}"${{{name}:+:${name}}}"'
            for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
        ]
    lines.append(
        f"if [ -f {home}/install/local_setup.sh ]; then . {home}/install/local_setup.sh; fi"
    )
    # The checkout comes first, so that nodes and `mrp` share one cache of compiled kernels.
    lines.append(f'export PYTHONPATH={shlex.quote(str(ROOT))}"${{PYTHONPATH:+:$PYTHONPATH}}"')
    (VENV / "setup.sh").write_text("\n".join(lines) + "\n")


def build() -> None:
    if not shutil.which("c++"):
        sys.exit(
            "The ROS 2 interfaces need a C++ compiler: apt install build-essential python3-dev"
        )
    for stale in ("src", "build", "install"):
        shutil.rmtree(VENV / stale, ignore_errors=True)
    # CMake refuses headers inside the source folder, which is where .venv keeps NumPy's.
    source = VENV / "src" / "multi_robot_planner"
    source.mkdir(parents=True)
    for name in ("CMakeLists.txt", "package.xml", *BUILT_FROM, "config", "launch", source.name):
        (source / name).symlink_to(ROOT / name)
    command = [
        *("python", "-m", "colcon", "--log-base", str(VENV / "log"), "build"),
        *("--paths", str(source), "--build-base", str(VENV / "build")),
        *("--install-base", str(VENV / "install"), "--symlink-install"),
        *("--cmake-args", "--no-warn-unused-cli", f"-DPython3_EXECUTABLE={PYTHON}"),
    ]
    subprocess.run(
        ["sh", "-c", f". ./.venv/setup.sh && {shlex.join(command)}"], cwd=ROOT, check=True
    )


def main() -> None:
    ros = sourced_ros()
    if stamp := once("installed", [ROOT / "pyproject.toml", PINS], ros):
        print(f"Installing into .venv, with ROS 2 from {ros or 'PyPI'} ...", flush=True)
        install(ros)
        stamp.touch()
    write_setup(ros)
    sources = [path for folder in BUILT_FROM for path in (ROOT / folder).iterdir()]
    linked = [
        str(path)
        for folder in ("config", "launch")
        for path in (ROOT / folder).rglob("*.*")
        if path.suffix != ".pyc"
    ]
    if stamp := once(
        "built", [ROOT / "CMakeLists.txt", *sorted(sources)], ros + "".join(sorted(linked))
    ):
        print("Building the ROS 2 package ...", flush=True)
        build()
        stamp.touch()


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:
        sys.exit(f"Set-up failed at: {' '.join(map(str, failure.cmd))}")
