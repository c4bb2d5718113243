"""The one reader of vector data: zones, stations, districts, boundaries and street lines."""
