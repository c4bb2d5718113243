"""Plans that meet the minimums: reserving budget, repair, an exact fallback, and refusals."""
