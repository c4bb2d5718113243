"""The page on which planners edit a policy and see its plan."""
