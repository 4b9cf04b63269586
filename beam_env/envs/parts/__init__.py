"""The parts of which a family of env is put together. Each owns its arguments and their checks."""
