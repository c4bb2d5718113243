"""Upper bounds on what any plan can reach, with their proofs."""
