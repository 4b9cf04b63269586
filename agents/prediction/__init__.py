"""Predictors: the agents of the prediction env.

A user reports the powers of a few beams, Set B, and a predictor names the best beams of the whole
codebook, Set A, for now or for later. `base.py` has their interface and defines their terms.

- `simple.py`, `nearest.py`, `ray_model.py` and `trained.py` hold the built-in predictors.
  `architectures.py` has the networks of the trained ones.
- `models.py` scores a user's model, with the help of `adapters.py` and `flops.py`. `policies.py`
  scores a model of Stable-Baselines3, and `stored.py` a file of predictions.
- `window_feed.py` draws the varied windows that predictors learn from, and `training_windows.py`
  keeps those that they look up.
- `contract.py` states what a predictor may return, and `scoring.py` is how an evaluation asks it.
"""
