"""A session and its city as plain values for the page."""
