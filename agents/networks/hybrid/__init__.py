"""`hybrid`: a Bayes filter with learned corrections, and pilots that were trained through it."""
