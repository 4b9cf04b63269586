"""What the learners train on: varied drives, simulated users, windows and batches of envs."""
