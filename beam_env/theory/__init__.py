"""The bound on the tracking error, and the true error."""
