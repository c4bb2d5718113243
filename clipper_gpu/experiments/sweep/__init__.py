"""A grid of policies, solved into one table."""
