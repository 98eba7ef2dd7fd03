"""Where the optimisers run: Numba on the CPU, or CuPy on a GPU."""
