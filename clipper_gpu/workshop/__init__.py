"""The workshop: a page on which planners edit a policy and see each new plan at once."""
