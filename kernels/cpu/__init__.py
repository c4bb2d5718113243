"""The tuned Numba kernels."""
