"""Bytes, text and limits, shared by all readers."""
