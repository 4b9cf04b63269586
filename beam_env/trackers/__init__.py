"""The belief: one file per tracker, each registered by name."""
