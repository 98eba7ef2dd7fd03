"""The GPU back end: compiled for real devices, run on the host, and on a device if there is one."""

import ctypes
import subprocess
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import families
import numpy as np
import pytest
from oracle import assert_sound, tracks_of

from multi_robot_planner import Box, Cylinder, InputError, Sphere, plan
from multi_robot_planner.backends import choice
from multi_robot_planner.backends.cpu import CpuBackend
from multi_robot_planner.backends.cuda import SOURCE, CudaBackend, why_no_cuda
from multi_robot_planner.backends.interface import Scene
from multi_robot_planner.model.examples import example
from multi_robot_planner.model.margins import Relaxed
from multi_robot_planner.model.world import World
from multi_robot_planner.planners import entry

without_device = pytest.mark.skipif(why_no_cuda() is None, reason="there is a CUDA device")


@pytest.mark.parametrize("architecture", ["sm_72", "sm_87", "sm_89"])
def test_nvrtc_compiles_every_kernel(architecture):
    if find_spec("nvidia") is None:
        pytest.skip("nvidia-cuda-nvrtc-cu12 is not installed")
    (folder,) = find_spec("nvidia.cuda_nvrtc").submodule_search_locations
    for library in Path(folder).glob("lib/libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    nvrtc, program, size = (
        ctypes.CDLL(f"{folder}/lib/libnvrtc.so.12"),
        ctypes.c_void_p(),
        ctypes.c_size_t(),
    )
    assert (
        nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), SOURCE.read_bytes(), b"contacts.cu", 0, None, None
        )
        == 0
    )
    options = [f"-arch={architecture}".encode(), b"-ftz=true", b"--std=c++11"]  # as CuPy 13 has
    status = nvrtc.nvrtcCompileProgram(program, 3, (ctypes.c_char_p * 3)(*options))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == 0, log.value.decode()
    nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    binary = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetCUBIN(program, binary)
    assert b"window_boxes" in binary.raw
    assert b"push_contacts" in binary.raw


class HostBackend(CudaBackend):
    """The CUDA back end with NumPy for CuPy, and its own kernel source built for the host."""

    def __init__(self, library):
        self.xp, self.downloads, self.launches = np, 0, 0
        self.kernels = tuple(
            self._launcher(library[f"launch_{name}"]) for name in ("window_boxes", "push_contacts")
        )

    def _launcher(self, function):
        def launch(grid, block, arguments):
            self.launches += 1
            assert all(each.flags.c_contiguous for each in arguments)
            # As CuPy passes them: an array by its address, and a NumPy scalar at its own width.
            values = [
                np.array(each.ctypes.data if isinstance(each, np.ndarray) else each)
                for each in arguments
            ]
            shape = (ctypes.c_int * 4)(*grid, *block, len(values))
            addresses = (ctypes.c_void_p * len(values))(*(each.ctypes.data for each in values))
            assert (
                function(
                    shape,
                    addresses,
                    (ctypes.c_int * len(values))(*(each.nbytes for each in values)),
                )
                == 0
            )

        return launch

    def to_host(self, array):
        self.downloads += 1
        return array.copy()


@pytest.fixture(scope="module")
def host_library(tmp_path_factory):
    built = tmp_path_factory.mktemp("cuda") / "kernels.so"
    flags = ["-std=c++17", "-O2", "-ffp-contract=off", "-shared", "-fPIC", f"-I{SOURCE.parent}"]
    subprocess.run(
        ["c++", *flags, Path(__file__).with_name("host_cuda.cpp"), "-o", built], check=True
    )
    return ctypes.CDLL(str(built))


@pytest.fixture(params=["host", "device"])
def backend(request):
    if request.param == "host":
        return HostBackend(request.getfixturevalue("host_library"))
    if reason := why_no_cuda():
        pytest.skip(reason)
    return CudaBackend()


@pytest.mark.parametrize("remember", [False, True])
def test_contacts_equal_the_cpus(backend, remember):
    random, count = np.random.default_rng(0), 150
    world = World(
        [
            Sphere((2, 2, 2), 1),
            Box((6, 3), (1, 2)),
            Cylinder((3, 7, 4), 0.7, 2),
            Box((7, 7, 7), (2, 1, 1)),
        ]
    )
    radius = random.uniform(0.1, 0.4, count)
    bodies = np.column_stack([radius, random.choice([1, 0.5], count), 0.08 * radius])
    i, j = np.triu_indices(count // 2, 1)
    robots, others = np.r_[i, j, :count], np.r_[j, i, -1 - np.arange(count) % 4]
    relaxed = Relaxed.of(count, robots, others, np.full(len(robots), 0.25))
    scene = Scene(bodies, random.random((5, 4)), world.shapes, world.tree, relaxed, remember)
    ours, theirs = CpuBackend().contacts(scene), backend.contacts(scene)
    positions = random.uniform(0, 9, (5, 1, count, 3)) + random.normal(
        0, 0.3, (5, 4, count, 3)
    ).cumsum(1)
    for _ in range(6):
        positions += random.normal(0, 0.04, positions.shape)
        expected = ours(positions, 3.0, 0.9)
        found = theirs(backend.xp.asarray(positions), 3.0, 0.9)
        assert np.count_nonzero(expected[0]) > 500
        for wanted, got in zip(expected, found, strict=True):
            assert np.allclose(backend.to_host(got), wanted, atol=1e-8)


@pytest.mark.parametrize("method", ["batch", "joint"])
@pytest.mark.parametrize(
    "scenario",
    [replace(families.crowd(40), obstacles=[Sphere((4, 4, -1), 1.6)]), example("hallway", 12)],
)
def test_the_whole_loop_gives_the_cpus_plan(backend, scenario, method, monkeypatch):
    monkeypatch.setattr(CpuBackend, "check_every", backend.check_every)
    expected = plan(scenario, method, "cpu")
    monkeypatch.setattr(entry, "choose_backend", lambda *_: backend)
    found = plan(scenario, method, "cuda")
    assert_sound(scenario, found)
    assert np.allclose(tracks_of(found), tracks_of(expected), atol=1e-5)


def test_the_host_rarely_waits_for_the_device(host_library, monkeypatch):
    backend = HostBackend(host_library)
    monkeypatch.setattr(entry, "choose_backend", lambda *_: backend)
    plan(families.circle(64), "joint", "cuda")
    assert backend.launches >= 20
    assert backend.downloads <= 3


@without_device
def test_cuda_without_a_device_is_an_error():
    with pytest.raises(InputError, match="the cuda back end cannot run: "):
        plan(families.circle(4), backend="cuda")


@without_device
def test_auto_falls_back_and_says_why(caplog):
    caplog.set_level("INFO")
    assert choice.choose_backend("auto", 1000).name == "cpu"
    assert why_no_cuda() in caplog.text
