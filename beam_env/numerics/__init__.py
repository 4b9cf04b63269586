"""Maths that kernels share: random draws, likelihoods and small matrices."""
