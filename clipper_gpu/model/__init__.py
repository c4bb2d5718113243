"""The problem as immutable data: a city, a scenario, a plan and the rules that bind them."""
