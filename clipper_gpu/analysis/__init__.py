"""Questions about one plan, or about two."""
