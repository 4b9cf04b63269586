"""Maths for the compiled inner loops: random draws, likelihoods and small matrices."""
