"""The drive tracker's posterior, under the model that `Hypotheses` states.

The symbols are those of `common.likelihood`. The indices m and i count beams, and k live points.
With FᴴRF = U diag(λ) Uᴴ, every path power has a diagonal Σ = diag(1 + c λ) in the basis U.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common.blocks import (
    WIDTH,
    blocks,
    exp,
    greatest,
    maximum,
    minimum,
    room,
    sqrt,
    total,
    where_less,
)
from beam_env.common.iq import IMAG, REAL
from beam_env.common.jit import Array, in_place, inline
from beam_env.common.likelihood import bessel_argument, evidence, penalty, scaled_bessel, shrinkage
from beam_env.common.linalg import diagonalize
from beam_env.trackers.drive.data_beam import Losses, least_loss
from beam_env.trackers.drive.sensing import Aperture, diffuse_covariance, sense
from beam_env.trackers.drive.state import State

_ENERGY = 2  # the row of `Scratch.terms` after REAL and IMAG

# Single precision must neither overflow nor enter its slow denormal range.
_GAIN = 1e24  # on the prior, until the posterior is normalised
_LEAST_EXPONENT = -60.0  # below the top one
LEAST_MASS = 1e-20
_MAX_SAMPLE = 1e9  # of y's real and imaginary parts, in units of the noise
_MAX_ARGUMENT = 1e12  # of the Bessel function
_RESOLUTION = 1e-7  # of an eigenvalue, relative to their sum


class Model(NamedTuple):
    """The fields of `Hypotheses` that are not tables over pairs."""

    best_beams: Array
    path_powers: Array
    multipath_powers: Array
    specular_share: float
    diffuse_share: float
    recent_share: float
    recent_weight: float


class Scratch(NamedTuple):
    sensing: Array  # (2, num_beams, live), the I/Q of s
    multipath: Array  # (2 num_beams, num_beams), complex: FᴴRF, and then diag(λ) above U
    spectrum: Array  # (2, num_beams): λ, and |y|² in the basis
    terms: Array  # (3, num_beams, live): the I/Q of conj(s) y, and |s|², in the basis
    precision: Array  # (num_beams,), the diagonal of one power's Σ⁻¹
    exponents: Array  # (powers, live)
    masses: Array  # (live,)

    @classmethod
    def of(cls, num_beams: int, num_powers: int, max_live: int) -> "Scratch":
        return cls(
            sensing=room(2, num_beams, max_live),
            multipath=np.zeros((2 * num_beams, num_beams), complex),
            spectrum=np.zeros((2, num_beams)),
            terms=room(3, num_beams, max_live),
            precision=room(num_beams),
            exponents=room(num_powers, max_live),
            masses=room(max_live),
        )


@inline
def _add_recent(sensing: Array, recent: Array, share: float, multipath: Array) -> None:
    """Add share × Σ_k recent[k] s_k s_kᴴ. Both arguments are blocks."""
    for m in range(sensing.shape[1]):
        for i in range(m + 1):
            real = 0.0
            imag = 0.0
            for k in range(len(recent)):
                weight = recent[k]
                left_real = weight * sensing[REAL, m, k]
                left_imag = weight * sensing[IMAG, m, k]
                right_real = sensing[REAL, i, k]
                right_imag = sensing[IMAG, i, k]
                real += left_real * right_real + left_imag * right_imag
                imag += left_imag * right_real - left_real * right_imag
            entry = multipath[m, i] + complex(share * total(real), share * total(imag))
            multipath[m, i] = entry
            multipath[i, m] = complex(entry.real, -entry.imag)


@inline
def _rotate(received: Array, num_blocks: int, scratch: Scratch) -> None:
    """Fill in the spectrum and the terms, from s and the diagonalised multipath."""
    sensing = blocks(scratch.sensing)
    terms = blocks(scratch.terms)
    multipath = scratch.multipath
    num_beams = len(received)
    trace = 0.0
    for m in range(num_beams):
        trace += multipath[m, m].real
    for m in range(num_beams):
        y_real = 0.0
        y_imag = 0.0
        for i in range(num_beams):
            u = multipath[num_beams + i, m]
            y = received[i]
            y_real += u.real * y.real + u.imag * y.imag
            y_imag += u.real * y.imag - u.imag * y.real
        y_real = min(max(y_real, -_MAX_SAMPLE), _MAX_SAMPLE)
        y_imag = min(max(y_imag, -_MAX_SAMPLE), _MAX_SAMPLE)
        scratch.spectrum[0, m] = max(multipath[m, m].real, _RESOLUTION * trace)
        scratch.spectrum[1, m] = y_real * y_real + y_imag * y_imag
        for k in range(num_blocks):
            real = 0.0
            imag = 0.0
            for i in range(num_beams):
                u = multipath[num_beams + i, m]
                s_real = sensing[REAL, i, k]
                s_imag = sensing[IMAG, i, k]
                real += u.real * s_real + u.imag * s_imag
                imag += u.real * s_imag - u.imag * s_real
            terms[REAL, m, k] = real * y_real + imag * y_imag
            terms[IMAG, m, k] = real * y_imag - imag * y_real
            terms[_ENERGY, m, k] = real * real + imag * imag


@inline
def _weigh(joint: Array, num_blocks: int, model: Model, scratch: Scratch) -> None:
    """Multiply the prior in `joint` by p(y), up to a constant, and sum it into the masses.

    The factors of p(y) that cannot overflow go straight into `joint`, to spare their logarithms.
    """
    terms = blocks(scratch.terms)
    exponents = blocks(scratch.exponents)
    masses = blocks(scratch.masses)
    precision = scratch.precision
    num_beams = terms.shape[1]
    tops = -np.inf
    for power in range(len(exponents)):
        without_path = 0.0  # ln CN(y; 0, Σ), but for a constant
        for m in range(num_beams):
            inverse = 1 / (1 + model.multipath_powers[power] * scratch.spectrum[0, m])
            precision[m] = inverse
            without_path += math.log(inverse) - inverse * scratch.spectrum[1, m]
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
            joint[power, k] *= _GAIN * shrink * scaled_bessel(argument, sqrt)
    top = greatest(tops)
    for k in range(num_blocks):
        mass = 0.0
        for power in range(len(exponents)):
            exponent = maximum(exponents[power, k] - top, _LEAST_EXPONENT)
            weighed = joint[power, k] * exp(exponent)
            joint[power, k] = weighed
            mass += weighed
        masses[k] = mass


@in_place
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
        num_blocks = (num_live + WIDTH - 1) // WIDTH
        points = state.live_points[row]
        priors = state.priors[row]
        joint = state.joint[row]
        joint_blocks = blocks(joint)
        # The padding repeats a live point without its mass, so that it cannot set the top exponent.
        for k in range(num_live, num_blocks * WIDTH):
            points[k] = points[0]
        points = points[: num_blocks * WIDTH]
        for power in range(num_powers + 1):
            if num_live == priors.shape[1]:  # so the points are in order, and this vectorises
                for k in range(num_live):
                    joint[power, k] = priors[power, k]
            else:
                for k in range(num_live):
                    joint[power, k] = priors[power, points[k]]
            for k in range(num_live, len(points)):
                joint[power, k] = 0.0

        sense(beams[row], points, aperture, scratch.sensing)
        diffuse_covariance(aperture, model.diffuse_share, scratch.multipath)
        recent_blocks = joint_blocks[recent, :num_blocks]
        _add_recent(blocks(scratch.sensing), recent_blocks, model.recent_share, scratch.multipath)
        diagonalize(scratch.multipath)
        _rotate(received[row], num_blocks, scratch)
        _weigh(joint_blocks, num_blocks, model, scratch)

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
        for k in range(num_blocks):
            for power in range(num_powers):
                mass = joint_blocks[power, k]
                joint_blocks[power, k] = scale * where_less(mass, least, 0.0, mass)
            mass = maximum(mass_blocks[k], least)
            mass_blocks[k] = scale * mass + model.recent_weight * recent_blocks[k]
        state.estimate[row, 0] = least_loss(masses, points, losses)
