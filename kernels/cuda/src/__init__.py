"""The CUDA sources, which NVRTC compiles on first use."""
