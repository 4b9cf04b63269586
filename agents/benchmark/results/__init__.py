"""The results of runs: each agent's result, its ranking, and the results of a whole benchmark."""
