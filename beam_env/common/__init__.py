"""Helpers that know nothing of radio: checks of input, safe files, and read-only data."""
