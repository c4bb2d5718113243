"""Charts of plans and of experiments."""
