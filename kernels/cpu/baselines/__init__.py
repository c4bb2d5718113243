"""The kernels of the baseline methods."""
