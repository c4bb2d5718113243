"""Local search from a given plan: improving and replanning."""
