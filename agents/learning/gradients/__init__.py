"""Differentiable parts of the simulator, and the optimisers that use them.

- `measurement.py` gives an env's measurements for PyTorch tensors.
- `error_gradient.py` gives the gradient of the tracking error, on which `neural` trains.
- `anchors.py` and `branching.py` search for the good designs that `neural` imitates at first.
- `soft_tracker.py` is the tracker for drives in PyTorch, through which `neural-loss` trains.
- `soap.py` is the optimiser of most learners.
"""
