"""The CUDA sources and their CuPy launcher."""
