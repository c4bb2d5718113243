"""The greedy rollout of the `cpu` back end."""
