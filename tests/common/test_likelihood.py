"""The terms of a Rician path's log-likelihood, against a numerical average of the Gaussian density
over the path's phase.
"""

import numpy as np
import pytest
from scipy.special import i0e

from beam_env.numerics.likelihood import bessel_argument, evidence, penalty, shrinkage


def log_normal(values, covariance):
    """ln CN(values; 0, covariance) of each row, up to a constant."""
    distances = np.einsum("ti,ij,tj->t", values.conj(), np.linalg.inv(covariance), values).real
    return -distances - np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize(("specular", "fading"), [(0.0, 3.0), (4.0, 0.0), (2.5, 0.7)])
@pytest.mark.parametrize("seed", range(3))
def test_the_terms_add_up_to_the_density_averaged_over_the_gains_phase(specular, fading, seed):
    draws = np.random.default_rng(seed).normal(size=(4, 3, 2)).view(complex)[..., 0]
    sensing, received, *others = draws
    covariance = np.eye(3) + sum(np.outer(other, other.conj()) for other in others)
    gains = np.sqrt(specular) * np.exp(2j * np.pi * np.arange(256) / 256)
    logs = log_normal(
        received - gains[:, None] * sensing, covariance + fading * np.outer(sensing, sensing.conj())
    )
    literal = np.logaddexp.reduce(logs) - np.log(len(gains))

    solved = np.linalg.solve(covariance, sensing)
    energy = np.vdot(solved, sensing).real
    match = abs(np.vdot(solved, received)) ** 2
    shrink = shrinkage(energy, fading)
    argument = bessel_argument(match, shrink, specular, np.sqrt)
    ours = log_normal(received[None], covariance)[0] + np.log(shrink * i0e(argument)) + argument
    ours += evidence(match, shrink, fading) - penalty(energy, shrink, specular)
    assert ours == pytest.approx(literal, abs=1e-9)
