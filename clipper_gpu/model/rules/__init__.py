"""The rules of a plan, one to a file."""
