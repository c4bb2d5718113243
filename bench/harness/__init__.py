"""What the programs share: clocks, processes, options and tables."""
