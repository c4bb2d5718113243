"""From zone files to the geometry in which parking is banned."""
