"""Arrays in, arrays out: the hot loops, in NumPy, Numba and CUDA."""
