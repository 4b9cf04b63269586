"""The truth: motion, fading, hardware, noise, and recordings to replay."""
