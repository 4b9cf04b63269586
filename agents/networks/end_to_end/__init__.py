"""Agents from policies that were trained on an end-to-end env."""
