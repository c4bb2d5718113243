"""The `clipper` command."""
