"""The host's share of greedy selection: ranks, pools and valid candidates."""
