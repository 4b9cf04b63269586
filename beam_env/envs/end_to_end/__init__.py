"""Envs in which a learner makes every decision, and no filter runs."""
