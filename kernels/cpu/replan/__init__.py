"""The compiled moves of replanning."""
