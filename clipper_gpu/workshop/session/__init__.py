"""A workshop's states and history, and the folder that keeps them."""
