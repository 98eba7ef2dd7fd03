"""The CUDA back end with its kernels built for the host, for machines that have no GPU.

python -m testbed.host_cuda plan SCENARIO --backend cuda ...    runs `mrp` on them
"""

import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from multi_robot_planner.backends import choice, cuda
from multi_robot_planner.backends.cuda import KERNELS, CudaBackend


@cache
def host_library():
    """CXXFLAGS may add a sanitizer."""
    flags = ["-std=c++17", "-O2", "-shared", "-fPIC", f"-I{Path(cuda.__file__).parent}"]
    flags += shlex.split(os.environ.get("CXXFLAGS", ""))
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "kernels.so")
        subprocess.run(["c++", *flags, Path(__file__).with_suffix(".cpp"), "-o", built], check=True)
        return ctypes.CDLL(str(built))


class HostBackend(CudaBackend):
    """The CUDA back end with NumPy for CuPy, and its own kernel source built for the host."""

    def __init__(self):
        # Its `asarray` copies, as CuPy's does from the host.
        self.xp = SimpleNamespace(**vars(np) | {"asarray": np.array})
        self.downloads = self.launches = 0
        self.kernels = {name: self._launcher(host_library()[f"launch_{name}"]) for name in KERNELS}

    def _launcher(self, function):
        def launch(grid, block, arguments):
            self.launches += 1
            assert all(each.flags.c_contiguous for each in arguments)
            # As CuPy passes them: an array by its address, and a scalar or a structure as it is.
            values = [
                np.array(each.ctypes.data if each.ndim and not each.dtype.names else each)
                for each in arguments
            ]
            shape = (ctypes.c_int * 3)(*grid, *block, len(values))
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

    def address(self, array):
        return array.ctypes.data

    def to_host(self, array):
        self.downloads += 1
        return array.copy()


@contextmanager
def as_the_gpu(backend):
    """Whoever asks for the cuda back end gets this one."""
    with patch.multiple(choice, CudaBackend=lambda: backend, why_no_cuda=lambda: None):
        yield backend


if __name__ == "__main__":
    from multi_robot_planner.cli import main

    with as_the_gpu(HostBackend()) as stand_in:
        status = main(sys.argv[1:])
    print(f"{stand_in.launches:,} launches ran on the host.", file=sys.stderr)
    sys.exit(status)
