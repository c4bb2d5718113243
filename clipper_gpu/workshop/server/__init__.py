"""The workshop's HTTP server."""
