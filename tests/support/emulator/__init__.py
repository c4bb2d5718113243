"""Runs the CUDA sources on a CPU, behind a stand-in for CuPy, for the tests and the benchmark."""
