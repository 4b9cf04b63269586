"""The drive tracker's posterior, under the model that `Hypotheses` states.

The symbols are those of `numerics.likelihood`. The indices m and i count beams, and k live points.
With FᴴRF = U diag(λ) Uᴴ, every path power has a diagonal Σ = diag(1 + c λ) in the basis U.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import (
    WIDTH,
    blocks,
    exp,
    greatest,
    maximum,
    minimum,
    room,
    sqrt,
    where_less,
)
from beam_env._kernels.jit import inline, rolled
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.likelihood import (
    bessel_argument,
    evidence,
    penalty,
    shrinkage,
    squared_bessel,
)
from beam_env.numerics.matrices import (
    Diagonals,
    decompose,
    multiply,
    multiply_adjoint,
    multiply_diagonals,
    zero_matrices,
)
from beam_env.trackers.drive.data_beam import Losses, least_loss
from beam_env.trackers.drive.sensing import Aperture, sense
from beam_env.trackers.drive.state import State

_ENERGY = 2  # the row of `Scratch.terms` after REAL and IMAG
# The rows of `Scratch.spectrum`.
_EIGENVALUE = 0
_POWER = 1  # |y|² in the basis

# Single precision must neither overflow nor enter its slow denormal range.
_GAIN = 1e24  # on the prior, until the posterior is normalised
_LEAST_EXPONENT = -60.0  # below the top one
LEAST_MASS = 1e-20
_MAX_SAMPLE = 1e9  # of y's real and imaginary parts, in units of the noise
_MAX_ARGUMENT = 1e12  # of the Bessel function


class Model(NamedTuple):
    """The fields of `Hypotheses` that are not tables over pairs."""

    best_beams: Array
    path_powers: Array
    multipath_powers: Array
    diagonals: Diagonals
    specular_share: float
    diffuse_share: float
    recent_share: float
    recent_weight: float


class Scratch(NamedTuple):
    sensing: Array  # two matrices (num_beams, live): s, and a product of it
    by_antenna: Array  # two matrices (num_beams, num_antennas)
    by_beam: Array  # two matrices (num_beams, num_beams): FᴴRF, and Uᴴ
    twice: Array  # for `multiply_diagonals`
    stacked: Array  # for `decompose`
    spectrum: Array  # (2, num_beams)
    precision: Array  # (num_beams,), the diagonal of one power's Σ⁻¹
    terms: Array  # (3, num_beams, live): the I/Q of conj(s) y, and |s|², in the basis
    exponents: Array  # (powers, live)
    masses: Array  # (live,)

    @classmethod
    def of(cls, num_beams: int, num_antennas: int, num_powers: int, max_live: int) -> "Scratch":
        return cls(
            sensing=zero_matrices(2, num_beams, max_live),
            by_antenna=zero_matrices(2, num_beams, num_antennas),
            by_beam=zero_matrices(2, num_beams, num_beams),
            twice=zero_matrices(1, 2 * num_antennas + WIDTH),
            stacked=np.zeros((2 * num_beams, num_beams), complex),
            spectrum=np.zeros((2, num_beams)),
            precision=room(num_beams),
            terms=room(3, num_beams, max_live),
            exponents=room(num_powers, max_live),
            masses=room(max_live),
        )


@inline
def _find_basis(beams: Array, recent: Array, model: Model, scratch: Scratch) -> None:
    """Fill in Uᴴ and λ, from s and the blocks of the recent angles:

    FᴴRF = diffuse_share × Fᴴ spatial_covariance F + recent_share × Σ_k recent[k] s_k s_kᴴ.
    """
    _, num_antennas, num_beams = beams.shape
    weights = scratch.by_antenna[0]
    correlated = scratch.by_antenna[1]
    multipath = scratch.by_beam[0]
    sensing = blocks(scratch.sensing)
    for m in range(num_beams):
        for n in range(num_antennas):
            weights[m, REAL, n] = beams[REAL, n, m]
            weights[m, IMAG, n] = -beams[IMAG, n, m]
        for part in range(2):
            for k in range(len(recent)):
                sensing[1, m, part, k] = recent[k] * sensing[0, m, part, k]
    multiply_adjoint(scratch.sensing[1], scratch.sensing[0], multipath, 0.0)
    scale = model.diffuse_share / num_antennas
    multiply_diagonals(weights, model.diagonals, num_antennas, scale, scratch.twice, correlated)
    multiply_adjoint(correlated, weights, multipath, model.recent_share)
    decompose(multipath, scratch.stacked, scratch.by_beam[1], scratch.spectrum[_EIGENVALUE])


@inline
def _rotate(received: Array, scratch: Scratch) -> None:
    """Take s and y into the basis, and fill in the terms."""
    adjoint_basis = scratch.by_beam[1]
    multiply(adjoint_basis, scratch.sensing[0], scratch.sensing[1], 0.0)
    sensing = blocks(scratch.sensing)
    terms = blocks(scratch.terms)
    for m in range(len(received)):
        y = 0j
        for i in range(len(received)):
            y += complex(adjoint_basis[m, REAL, i], adjoint_basis[m, IMAG, i]) * received[i]
        y_real = min(max(y.real, -_MAX_SAMPLE), _MAX_SAMPLE)
        y_imag = min(max(y.imag, -_MAX_SAMPLE), _MAX_SAMPLE)
        scratch.spectrum[_POWER, m] = y_real * y_real + y_imag * y_imag
        for k in range(terms.shape[2]):
            real = sensing[1, m, REAL, k]
            imag = sensing[1, m, IMAG, k]
            terms[REAL, m, k] = real * y_real + imag * y_imag
            terms[IMAG, m, k] = real * y_imag - imag * y_real
            terms[_ENERGY, m, k] = real * real + imag * imag


@inline
def _weigh(joint: Array, model: Model, scratch: Scratch) -> None:
    """Multiply the prior in `joint` by p(y), up to a constant, and sum it into the masses.

    The factors of p(y) that cannot overflow go straight into `joint`, to spare their logarithms.
    """
    terms = blocks(scratch.terms)
    exponents = blocks(scratch.exponents)
    masses = blocks(scratch.masses)
    precision = scratch.precision
    _, num_beams, num_blocks = terms.shape
    tops = -np.inf
    for power in range(len(exponents)):
        without_path = 0.0  # ln CN(y; 0, Σ), but for a constant
        for m in range(num_beams):
            inverse = 1 / (1 + model.multipath_powers[power] * scratch.spectrum[_EIGENVALUE, m])
            precision[m] = inverse
            without_path += math.log(inverse) - inverse * scratch.spectrum[_POWER, m]
        path_power = model.path_powers[power]
        specular = model.specular_share * path_power
        fading = path_power - specular
        for k in range(num_blocks):
            real = 0.0
            imag = 0.0
            energy = 0.0
            for m in range(num_beams):
                weight = precision[m]
                real += weight * terms[REAL, m, k]
                imag += weight * terms[IMAG, m, k]
                energy += weight * terms[_ENERGY, m, k]
            match = real * real + imag * imag
            shrink = shrinkage(energy, fading)
            argument = minimum(bessel_argument(match, shrink, specular, sqrt), _MAX_ARGUMENT)
            gained = evidence(match, shrink, fading) - penalty(energy, shrink, specular)
            exponent = without_path + gained + argument
            exponents[power, k] = exponent
            tops = maximum(tops, exponent)
            joint[power, k] *= _GAIN * shrink * sqrt(squared_bessel(argument))
    top = greatest(tops)
    for k in range(num_blocks):
        mass = 0.0
        for power in range(len(exponents)):
            exponent = maximum(exponents[power, k] - top, _LEAST_EXPONENT)
            weighed = joint[power, k] * exp(exponent)
            joint[power, k] = weighed
            mass += weighed
        masses[k] = mass


@rolled
def update(
    rows: Array,
    state: State,
    model: Model,
    aperture: Aperture,
    losses: Losses,
    scratch: Scratch,
    beams: Array,
    received: Array,
) -> None:
    """Fill in the posteriors, joint ∝ prior × p(y), and the data beam of least expected loss
    under posterior + recent_weight × recent.

    beams: (rows, 2, num_antennas, num_beams). received: (rows, num_beams), y in units of the noise.
    """
    recent = num_powers = len(model.path_powers)
    masses = scratch.masses
    mass_blocks = blocks(masses)
    for position in range(len(rows)):
        row = rows[position]
        num_live = state.num_live[row]
        points = state.live_points[row]
        priors = state.priors[row]
        joint = state.joint[row]
        joint_blocks = blocks(joint)
        # The padding repeats a live point without its mass, so that it cannot set the top exponent.
        for k in range(num_live, len(points)):
            points[k] = points[0]
        for power in range(num_powers + 1):
            if num_live == priors.shape[1]:  # so the points are in order, and this vectorises
                for k in range(num_live):
                    joint[power, k] = priors[power, k]
            else:
                for k in range(num_live):
                    joint[power, k] = priors[power, points[k]]
            for k in range(num_live, len(points)):
                joint[power, k] = 0.0

        recent_blocks = joint_blocks[recent]
        sense(beams[row], points, aperture, scratch.sensing[0])
        _find_basis(beams[row], recent_blocks, model, scratch)
        _rotate(received[row], scratch)
        _weigh(joint_blocks, model, scratch)

        posterior = state.posterior[row, 0]
        mass_total = 0.0
        for k in range(num_live):
            mass_total += masses[k]
        scale = 1 / mass_total
        for beam in range(len(posterior)):
            posterior[beam] = 0.0
        for k in range(num_live):
            posterior[model.best_beams[points[k]]] += scale * masses[k]
        least = LEAST_MASS * mass_total
        for k in range(len(mass_blocks)):
            for power in range(num_powers):
                mass = joint_blocks[power, k]
                joint_blocks[power, k] = scale * where_less(mass, least, 0.0, mass)
            mass = maximum(mass_blocks[k], least)
            mass_blocks[k] = scale * mass + model.recent_weight * recent_blocks[k]
        state.estimate[row, 0] = least_loss(masses, points, losses)
