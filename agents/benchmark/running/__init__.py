"""Playing agents on episodes: comparisons, sweeps, and the workers that run them."""
