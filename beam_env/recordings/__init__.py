"""Traces, rays and powers as data, and one reader per file format."""
