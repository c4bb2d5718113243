"""Candidates, their groups, and the demand that they cover."""
