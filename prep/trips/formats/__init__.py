"""From each format of trip file to a table."""
