"""What training and the benchmark share: statistics, tables and plots."""
