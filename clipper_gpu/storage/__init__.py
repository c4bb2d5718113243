"""Cities, runs and bounds on disk."""
