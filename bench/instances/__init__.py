"""The cities that the programs measure."""
