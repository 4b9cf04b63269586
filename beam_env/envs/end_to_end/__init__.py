"""The end-to-end envs, in which a learner makes every decision and no tracker runs.

In an ordinary env the agent chooses only the pilots, and a Bayes filter chooses the beam that
carries the data. Here the learner sees the last measurement, and chooses both.

- `envs.py` has the Gymnasium classes, and `simulation.py` the order of their step.
- `views/` defines the observations and actions, which count in the steps of `moves.py`.
- `actions.py` offers those actions as a `MultiDiscrete`, a `Box` or a `Discrete` space.
- `ids.py` registers the `EndToEnd/` ids, and `making.py` converts an ordinary env.
"""
