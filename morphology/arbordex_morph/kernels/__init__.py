"""What numba kernels are built from: how they are compiled, three-vectors and vector lanes."""
