"""From street data to a walk network and its candidates."""
