"""The data types of recordings: angle traces, ray-traced drives and measured beam powers."""
