"""The agents that ours are compared with: published methods, simple heuristics and oracles."""
