"""What training and the benchmark share: playing an episode, metrics, statistics and plots."""
