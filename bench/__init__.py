"""Benchmark programs and the builders of their instances. Run them as `python -m bench.NAME`."""
