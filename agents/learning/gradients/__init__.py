"""The simulator's parts in differentiable form, and the optimisers that use them."""
