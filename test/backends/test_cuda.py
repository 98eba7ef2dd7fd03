"""The GPU back end: compiled for real devices, run on the host, and chosen by `auto`."""

import ctypes
import math
import re
from importlib import metadata

import numpy as np
import pytest
from tangles import after, started, tangle

from multi_robot_planner import InputError, plan
from multi_robot_planner.backends import choice, crossover, cuda, interface
from multi_robot_planner.backends.cuda import KERNELS, source, why_no_cuda
from multi_robot_planner.cli import doctor, main
from multi_robot_planner.model.problem import Problem
from multi_robot_planner.planners.methods.alternating.optimiser import BATCH, JOINT
from multi_robot_planner.planners.warm_up import compile_planners
from testbed import families
from testbed.host_cuda import HostBackend, as_the_gpu, host_library

without_device = pytest.mark.skipif(why_no_cuda() is None, reason="there is a CUDA device")


# By the version of CUDA: pip's package of NVRTC, and the standard that CuPy 13 or 14 asks for.
NVRTC = {12: ("nvidia-cuda-nvrtc-cu12", "c++11"), 13: ("nvidia-cuda-nvrtc", "c++17")}


def load_nvrtc(release):
    try:
        files = metadata.files(NVRTC[release][0])
    except metadata.PackageNotFoundError:
        pytest.skip(f"{NVRTC[release][0]} is not installed")
    found = {each.name.partition(".so.")[0]: str(each.locate()) for each in files}
    ctypes.CDLL(found["libnvrtc-builtins"], ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(found["libnvrtc"])


@pytest.mark.parametrize(
    ("release", "architecture"),
    [(12, "sm_72"), (12, "sm_87"), (12, "sm_89"), (13, "sm_90"), (13, "sm_110"), (13, "sm_120")],
)
def test_nvrtc_compiles_every_kernel(release, architecture):
    nvrtc, program, size = load_nvrtc(release), ctypes.c_void_p(), ctypes.c_size_t()
    assert (
        nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), source().encode(), b"iteration.cu", 0, None, None
        )
        == 0
    )
    options = [
        f"-arch={architecture}".encode(),
        b"-ftz=true",
        f"--std={NVRTC[release][1]}".encode(),
    ]
    status = nvrtc.nvrtcCompileProgram(program, 3, (ctypes.c_char_p * 3)(*options))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == 0, log.value.decode()
    nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    binary = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetCUBIN(program, binary)
    assert all(name.encode() in binary.raw for name in KERNELS)
    nvrtc.nvrtcGetPTXSize(program, ctypes.byref(size))
    assembly = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetPTX(program, assembly)
    arithmetic = re.findall(rb"(add|sub|mul|fma|div|sqrt)[.\w]*\.f(32|64)", assembly.value)
    in_double = [name for name, bits in arithmetic if bits == b"64"]
    assert len(in_double) < len(arithmetic) / 20
    assert not {b"div", b"sqrt"} & set(in_double)


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    """A machine on which the host build stands for a GPU, with no crossover stored yet."""
    monkeypatch.setattr(choice, "_has_cupy", lambda: True)
    monkeypatch.setattr(doctor, "why_no_cuda", lambda: None)
    monkeypatch.setattr(crossover, "cache_root", lambda: tmp_path)
    crossover.crossover.cache_clear()
    with as_the_gpu(HostBackend()) as backend:
        yield backend
    crossover.crossover.cache_clear()


def test_both_languages_have_the_same_constants():
    for name in (
        "ORDER",
        "SAMPLES",
        "SLOTS",
        "SIDES",
        "FIXED",
        "BAND",
        "TRANSPOSED",
        "ACCEL_GRAM",
        "DISTANCE",
    ):
        assert re.search(rf"\b{name} = {getattr(interface, name)}f?[,;]", source())
    assert f"BLOCKS = {cuda._BLOCKS};" in source()
    assert host_library().record_bytes() == 4 * cuda._RECORD_WORDS


def test_the_order_of_the_threads_changes_nothing():
    results = []
    for is_backwards in (1, 0):
        ctypes.c_int.in_dll(host_library(), "is_backwards").value = is_backwards
        heap = Problem(families.circle(64, 20))
        results.append(after(*started(heap, JOINT, HostBackend()), 6)[0])
    assert (results[0] == results[1]).all()


def test_an_iteration_is_seven_launches_and_the_host_rarely_waits(gpu):
    optimiser, stage = started(tangle(), JOINT, gpu)
    assert optimiser.iterate(stage, 4, 0.6)[0] == 4
    assert (gpu.launches, gpu.downloads) == (24, 1)


@pytest.mark.parametrize("iterations", [1, 2, 7])
def test_the_device_stops_at_the_iteration_that_is_enough(iterations):
    ring = Problem(families.circle(20))
    (stopped, stage), (stepped, _) = (started(ring, JOINT, HostBackend()) for _ in range(2))
    depths = [stepped.iterate(stage, 1, 0.0)[1] for _ in range(iterations)]
    assert stopped.iterate(stage, 16, 1.001 * min(depths)) == (np.argmin(depths) + 1, min(depths))
    assert (after(stopped, stage, 3)[0] == after(stepped, stage, 3)[0]).all()


def test_lanes_find_the_same_contacts(monkeypatch):
    heap, found = Problem(families.circle(300, 20)), []
    for most in (1, 4):
        monkeypatch.setattr(cuda, "_MOST_LANES", most)
        found.append(after(*started(heap, BATCH, HostBackend()), 2))
    assert (found[0][1] > 1).sum() > 200
    for alone, shared in zip(*found, strict=True):
        assert np.allclose(alone, shared, 1e-3, 1e-3)


@pytest.mark.parametrize(
    ("gpu_times", "expected"),
    [((9, 9, 1), 300), ((0.1, 1, 1), 3), ((0.1, 9, 1), 300), ((0.1, 1, 9), math.inf)],
)
def test_the_crossover_is_where_the_gpu_wins_for_good(gpu_times, expected):
    times = dict(zip((3, 30, 300), zip((1, 2, 3), gpu_times, strict=True), strict=True))
    assert crossover.find_crossover(times) == expected


@pytest.mark.parametrize(("lead", "first"), [(20, 32), (100, math.inf)])
def test_auto_uses_the_crossover_that_the_doctor_stores(gpu, monkeypatch, capsys, lead, first):
    def seconds(scenario, backend):
        plan(scenario, "joint", backend)
        return lead if backend == "cuda" else len(scenario.robots)

    assert choice.choose_backend("auto", 32).name == "cpu"
    monkeypatch.setattr(doctor, "_FLEETS", (8, 32))
    monkeypatch.setattr(doctor, "describe_gpu", lambda: "the host")
    monkeypatch.setattr(doctor, "_seconds", seconds)
    assert main(["doctor", "--benchmark"]) == 0
    assert re.search(
        r"32 robots: +cpu 32,000.0 ms, cuda .*\nauto: .*stored in", capsys.readouterr().out
    )
    assert gpu.launches
    for robots in (31, 32, 5000):
        assert choice.choose_backend("auto", robots).name == ("cuda" if robots >= first else "cpu")


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", '{"robots": -1}', '{"robots": "9"}', "\xff", "[" * 9999]
)
def test_a_damaged_crossover_is_named_and_ignored(gpu, caplog, text):
    crossover.crossover_file().write_bytes(text.encode("latin-1"))
    assert crossover.crossover() == crossover.USUAL_CROSSOVER
    assert "crossover.json cannot be read" in caplog.text


@pytest.mark.parametrize(("robots", "is_used"), [(15, False), (16, True)])
def test_the_warm_up_runs_the_gpu_if_the_fleet_may(gpu, robots, is_used):
    crossover.store_crossover(16)
    compile_planners(Problem(families.circle(robots)), "auto")
    assert bool(gpu.launches) == is_used


@without_device
def test_the_doctor_times_the_cpu_alone(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(crossover, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(doctor, "_FLEETS", (8,))
    assert main(["doctor", "--benchmark"]) == 0
    assert re.search(r"8 robots: +cpu [\d.]+ ms\n.*nothing is stored", capsys.readouterr().out)
    assert not list(tmp_path.iterdir())


@without_device
def test_cuda_without_a_device_is_an_error():
    with pytest.raises(InputError, match="the cuda back end cannot run: "):
        plan(families.circle(4), backend="cuda")


@without_device
@pytest.mark.parametrize("has_cupy", [True, False])
def test_auto_falls_back_and_says_why_only_to_those_who_have_cupy(caplog, monkeypatch, has_cupy):
    monkeypatch.setattr(choice, "_has_cupy", lambda: has_cupy)
    monkeypatch.setattr(choice, "crossover", lambda: 1000)
    caplog.set_level("INFO")
    assert choice.choose_backend("auto", 1000).name == "cpu"
    assert caplog.messages == [f"Planning on the CPU: {why_no_cuda()}."] * has_cupy
