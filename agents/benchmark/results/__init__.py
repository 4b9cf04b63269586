"""What a run yields: each agent's result, its standing, and a benchmark's file."""
