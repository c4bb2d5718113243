"""CLIPPER beside other libraries."""
