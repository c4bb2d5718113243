"""A worked example on central Helsinki that needs no network."""
