"""The paper's chain of edits."""
