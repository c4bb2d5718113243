"""The readers of street data."""
