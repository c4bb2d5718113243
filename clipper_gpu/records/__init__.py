"""What is stored: cities, policies, runs, archives and exports."""
