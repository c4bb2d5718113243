"""From trip files to counted endpoints."""
