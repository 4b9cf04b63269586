"""What the learners train on.

- `vec_env.py` gives Stable-Baselines3 a batch of envs.
- `users.py` steps simulated users for `neural`, and `fleet.py` users on drives for `neural-loss`.
- `drive_feed.py` gives `recurrent` and `hybrid` the true channels along drives.
"""
