"""Maps, charts and the offline report."""
