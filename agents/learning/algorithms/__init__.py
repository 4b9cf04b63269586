"""One learner for each algorithm that `beam-env train` and `fit_predictor` offer."""
