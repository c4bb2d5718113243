"""Walks along streets, and snapping to the nearest point."""
