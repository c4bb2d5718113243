"""The methods that the study sets beside ours. They keep the same rules, and run on the CPU."""
