"""One learner for each algorithm that `beam-env train` and `fit_predictor` offer.

`learner.py` has the interface that the training loop uses. The algorithms are in these files:

- `reinforcement.py`: `ppo`, `sac` and `dqn`, which choose the pilots from the tracker's belief.
- `end_to_end.py`: `end-to-end-ppo` and `end-to-end-recurrent-ppo`, sped up by the `quick_` files.
- `end_to_end_off_policy.py`: `end-to-end-sac` and `end-to-end-dqn`.
- `neural.py`, `sequential.py` and `drive_loss.py`: `neural` and `neural-loss`, which share
  `feedforward.py`.
- `recurrent.py` and `hybrid.py`: the two networks with a memory, which share `scheme.py`.
- `predictors.py`: the beam predictors, which have a loop of their own.
"""
