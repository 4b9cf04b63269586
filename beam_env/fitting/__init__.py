"""Models for the trackers, fitted to recordings."""
