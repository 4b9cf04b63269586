"""The truth: one file per source, each registered by name; fading, hardware and the link."""
