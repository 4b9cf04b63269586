"""What the envs and the agents share: kernel helpers, checks, files and random draws."""
