"""Agents that use a site's survey, or fixes of the user's position."""
