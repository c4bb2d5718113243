"""Ways of searching, tried on recorded states."""
