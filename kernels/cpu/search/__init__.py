"""The kernels of local search."""
