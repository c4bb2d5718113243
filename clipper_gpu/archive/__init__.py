"""Proving a decision: replay, archive and verify."""
