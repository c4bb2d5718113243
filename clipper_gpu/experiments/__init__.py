"""Many solves into a table: sweeps, calibration and the edit chain."""
