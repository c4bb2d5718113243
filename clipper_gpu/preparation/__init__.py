"""From a city's files to an instance."""
