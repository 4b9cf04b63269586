"""The drive tracker's update, which turns a prior and a measurement into a posterior.

A hypothesis puts the strongest ray at one point of a grid of directions, with one level, which is
one of a few powers P. In units of the noise, the pilots F then give the samples

    y = α s + CN(0, Σ),    s = Fᴴa,    Σ = I + c FᴴRF.

Here a is the array's response at the point. The gain α is Rician, with a specular part of the power
S = specular_share × P and a fading part of the power D = P − S. The weaker rays have the covariance
c R over the antennas, where only the factor c depends on the level. Averaging over α gives the
likelihood, whose terms `numerics/likelihood.py` computes:

    p(y) = CN(y; 0, Σ) × shrink × exp(shrink (D match − S energy)) × I₀(2 shrink √(S match)),
    energy = sᴴΣ⁻¹s,    match = |sᴴΣ⁻¹y|²,    shrink = 1 / (1 + D energy).

One eigendecomposition FᴴRF = U diag(λ) Uᴴ serves all levels, because in the basis U, each Σ is the
diagonal matrix diag(1 + c λ).

The indices m and i count pilots, and k counts the live points, which are those with any prior, or
blocks of them. `blocks(array)` views the last axis as vectors of 16 numbers. A complex matrix is
stored as (rows, 2, columns), with its real and imaginary parts (I/Q) on axis 1.

`num_beams` is the number of pilots per time slot.

Each such vector of 16 is a block. `room(*shape)` allocates float32 zeros, with the last axis padded
to whole blocks. `where_less(a, b, x, y)` takes x where a < b, and y elsewhere. The last argument of
`multiply` and `multiply_adjoint` is the factor on the result's old value, to which the product is
added.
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
from beam_env.trackers.drive.state import DriveBelief

_ENERGY = 2  # the row of `Scratch.terms` after REAL and IMAG
# The rows of `Scratch.spectrum`.
_EIGENVALUE = 0  # λ
_POWER = 1  # |y|² in the basis U

# Single precision must neither overflow nor enter its slow denormal range.
_PRIOR_SCALE = 1e24  # a factor on the prior, which goes when the posterior is normalised
_LEAST_EXPONENT = -60.0  # the floor of a likelihood's exponent, relative to the largest
LEAST_MASS = 1e-20  # a smaller posterior probability is set to zero
_MAX_SAMPLE = 1e9  # the limit on y's real and imaginary parts, in units of the noise
_MAX_ARGUMENT = 1e12  # the limit on the argument of the Bessel function I₀


class DriveLikelihood(NamedTuple):
    """The model of the measurement. Its fields are also fields of `Hypotheses`."""

    best_beams: Array  # (points,), the best codeword for a ray at each point
    path_powers: Array  # (levels,), each level's P, linear and in units of the noise
    multipath_powers: Array  # (levels,), each level's c
    diagonals: Diagonals  # the covariance over the antennas of rays from all directions
    specular_share: float  # S / P, which is K / (K + 1) for the Rician factor K
    diffuse_share: float  # the weight in R of the rays from all directions
    recent_share: float  # the weight in R of the rays from the angles that were recently strong
    recent_weight: float  # the weight of those recent angles in the choice of the data beam


class Scratch(NamedTuple):
    """The working space for the update of one row."""

    sensing: Array  # two matrices (num_beams, live): s, and first recent × s, later Uᴴs
    by_antenna: Array  # two matrices (num_beams, num_antennas): Fᴴ, and Fᴴ times a covariance
    by_beam: Array  # two matrices (num_beams, num_beams): FᴴRF, and Uᴴ
    twice: Array  # working space for `multiply_diagonals`
    stacked: Array  # working space for `decompose`
    spectrum: Array  # (2, num_beams), with the rows _EIGENVALUE and _POWER
    precision: Array  # (num_beams,), the diagonal of one level's Σ⁻¹
    terms: Array  # (3, num_beams, live): the I/Q of conj(s) y, and |s|², in the basis U
    exponents: Array  # (levels, live), the exponent of each hypothesis's likelihood
    masses: Array  # (live,), the posterior summed over the levels

    @classmethod
    def of(cls, num_beams: int, num_antennas: int, num_levels: int, max_live: int) -> "Scratch":
        """Allocate the working space for these sizes."""
        return cls(
            sensing=zero_matrices(2, num_beams, max_live),
            by_antenna=zero_matrices(2, num_beams, num_antennas),
            by_beam=zero_matrices(2, num_beams, num_beams),
            twice=zero_matrices(1, 2 * num_antennas + WIDTH),
            stacked=np.zeros((2 * num_beams, num_beams), complex),
            spectrum=np.zeros((2, num_beams)),
            precision=room(num_beams),
            terms=room(3, num_beams, max_live),
            exponents=room(num_levels, max_live),
            masses=room(max_live),
        )


@inline
def _find_basis(beams: Array, recent: Array, model: DriveLikelihood, scratch: Scratch) -> None:
    """Compute Uᴴ and λ, the eigenvectors and eigenvalues of the weaker rays' covariance

        FᴴRF = diffuse_share × FᴴCF + recent_share × Σ_k recent[k] s_k s_kᴴ.

    C is the covariance in `model.diagonals`, and `recent` holds the probabilities of the recent
    angles, as blocks. `beams` is the I/Q of √num_antennas F, and s must be in `scratch` already.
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
    # First the sum over the recent angles. The second product scales it and adds the diffuse term.
    multiply_adjoint(scratch.sensing[1], scratch.sensing[0], multipath, 0.0)
    # The divisor takes out the factor √num_antennas that `beams` brings in twice.
    scale = model.diffuse_share / num_antennas
    multiply_diagonals(weights, model.diagonals, num_antennas, scale, scratch.twice, correlated)
    multiply_adjoint(correlated, weights, multipath, model.recent_share)
    decompose(multipath, scratch.stacked, scratch.by_beam[1], scratch.spectrum[_EIGENVALUE])


@inline
def _rotate(received: Array, scratch: Scratch) -> None:
    """Transform s and y to the basis U, and fill in the terms of match and energy."""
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
def _weigh(joint: Array, model: DriveLikelihood, scratch: Scratch) -> None:
    """Multiply the prior in `joint` by p(y), up to a constant, and sum it into `scratch.masses`.

    `joint` has the shape (levels + 1, blocks). Its last row, the recent angles, is left as it is.
    The factors of p(y) that cannot overflow go straight into `joint`, which spares their
    logarithms. The others are kept as exponents until the largest one is known.
    """
    terms = blocks(scratch.terms)
    exponents = blocks(scratch.exponents)
    masses = blocks(scratch.masses)
    precision = scratch.precision
    _, num_beams, num_blocks = terms.shape

    # 1. Evaluate the likelihood of every level and point.
    tops = -np.inf  # the largest exponent so far, in each of a block's 16 places
    for level in range(len(exponents)):
        without_path = 0.0  # ln CN(y; 0, Σ), up to a constant
        for m in range(num_beams):
            inverse = 1 / (1 + model.multipath_powers[level] * scratch.spectrum[_EIGENVALUE, m])
            precision[m] = inverse
            without_path += math.log(inverse) - inverse * scratch.spectrum[_POWER, m]
        path_power = model.path_powers[level]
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
            # This is shrink (D match − S energy), and `argument` is that of I₀.
            gained = evidence(match, shrink, fading) - penalty(energy, shrink, specular)
            exponent = without_path + gained + argument
            exponents[level, k] = exponent
            tops = maximum(tops, exponent)
            # The root is exp(−x) I₀(x) for the argument x. Its exp(x) is in the exponent.
            joint[level, k] *= _PRIOR_SCALE * shrink * sqrt(squared_bessel(argument))

    # 2. Apply the exponents, relative to the largest.
    top = greatest(tops)
    for k in range(num_blocks):
        mass = 0.0
        for level in range(len(exponents)):
            exponent = maximum(exponents[level, k] - top, _LEAST_EXPONENT)
            weighed = joint[level, k] * exp(exponent)
            joint[level, k] = weighed
            mass += weighed
        masses[k] = mass


@rolled
def update(
    rows: Array,
    state: DriveBelief,
    model: DriveLikelihood,
    aperture: Aperture,
    losses: Losses,
    scratch: Scratch,
    beams: Array,
    received: Array,
) -> None:
    """Set the posteriors, and choose the data beams.

    Args:
        rows: The indices of the rows to update. A row is one user of one env in the batch.
        state: The beliefs. This reads `priors`, and writes `joint`, `posterior` and `estimate`.
        model: The model of the measurement.
        aperture: The array's responses at the grid points.
        losses: What each data beam loses for a ray at each point.
        scratch: Working space for this number of pilots.
        beams: The I/Q of √num_antennas F, with the shape (num_rows, 2, num_antennas, num_beams).
        received: The complex samples y in units of the noise, (num_rows, num_beams).
    """
    num_levels = len(model.path_powers)
    recent = num_levels  # the recent angles follow the levels in a belief
    masses = scratch.masses
    mass_blocks = blocks(masses)
    for position in range(len(rows)):
        row = rows[position]
        num_live = state.num_live[row]
        points = state.live_points[row]
        priors = state.priors[row]
        joint = state.joint[row]
        joint_blocks = blocks(joint)

        # 1. Copy the prior at the live points. The padding repeats a live point, with no mass, so
        # that it cannot have a larger exponent than all the real ones.
        for k in range(num_live, len(points)):
            points[k] = points[0]
        for level in range(num_levels + 1):
            if num_live == priors.shape[1]:  # all points are live, so a faster plain copy will do
                for k in range(num_live):
                    joint[level, k] = priors[level, k]
            else:
                for k in range(num_live):
                    joint[level, k] = priors[level, points[k]]
            for k in range(num_live, len(points)):
                joint[level, k] = 0.0

        # 2. Multiply it by the likelihood.
        recent_blocks = joint_blocks[recent]
        sense(beams[row], points, aperture, scratch.sensing[0])
        _find_basis(beams[row], recent_blocks, model, scratch)
        _rotate(received[row], scratch)
        _weigh(joint_blocks, model, scratch)

        # 3. A codeword's posterior is the mass of the points at which it is the best.
        posterior = state.posterior[row, 0]
        mass_total = 0.0
        for k in range(num_live):
            mass_total += masses[k]
        scale = 1 / mass_total
        for beam in range(len(posterior)):
            posterior[beam] = 0.0
        for k in range(num_live):
            posterior[model.best_beams[points[k]]] += scale * masses[k]

        # 4. Normalise `joint`. Choose the data beam with the least expected loss, under the weights
        # posterior + recent_weight × recent.
        least = LEAST_MASS * mass_total
        for k in range(len(mass_blocks)):
            for level in range(num_levels):
                mass = joint_blocks[level, k]
                joint_blocks[level, k] = scale * where_less(mass, least, 0.0, mass)
            mass = maximum(mass_blocks[k], least)
            mass_blocks[k] = scale * mass + model.recent_weight * recent_blocks[k]
        state.estimate[row, 0] = least_loss(masses, points, losses)
