"""The one reader of vector data: zones, stations, districts, boundaries and street lines."""

from clipper_gpu.prep.layers.layer import Layer
from clipper_gpu.prep.layers.read import read_input, read_layer

__all__ = ["Layer", "read_input", "read_layer"]
