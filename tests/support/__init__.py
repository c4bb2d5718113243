"""What the tests share: oracles, generated cities and stand-ins."""
