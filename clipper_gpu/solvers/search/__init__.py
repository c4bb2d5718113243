"""Local search from a given plan."""
