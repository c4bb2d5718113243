"""What the page can ask a session to do."""
