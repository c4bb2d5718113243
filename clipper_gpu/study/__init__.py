"""Many plans at once: edit chains, sweeps, calibration and the planner's questions."""
