"""The built-in agents that use no trained network, and the searches that they share."""
