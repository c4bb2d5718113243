"""From a policy file to a scenario."""
