"""A recurrent network with no filter, which chooses the pilots or probes and the data beam."""
