"""From a city and a scenario to a plan, its audit and its bound."""
