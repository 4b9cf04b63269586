"""Starting points for `descent.descend`, which lowers the probability of a tracking error.

There are two sources: random beams that cover the tracker's prior, and a library of designs that
are optimised at length, once, for typical priors. A *design* holds the phases of all training beams
of a time slot, in radians, and a *bin* is one angle of the tracker's grid.
"""

import functools
import math

import numpy as np

from agents.classical.search.descent import descend
from agents.classical.search.objective import Objective
from beam_env import Settings
from beam_env.arrays import wrap_bins
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

# The library's priors, each as (beta, reach). A bin at the distance d from the peak has a
# probability in proportion to beta ** d, up to d = reach. That is the paper's model of one move.
_SHAPES = (
    (0.05, 5), (0.12, 5), (0.2, 5), (0.3, 5), (0.45, 5), (0.6, 5), (0.8, 5), (1.0, 5),
    (0.5, 2), (1.0, 3), (0.6, 10), (0.85, 12),
)  # fmt: skip
_BROAD_SHAPES = ((1.0, 10**6), (0.93, 10**6))  # these reach over the whole grid
_TRIES = 12  # descents for each prior; a broad one gets a third as many, since they cost more


def covering_starts(
    objective: Objective, num_beams: int, count: int, rng: np.random.Generator
) -> Array:
    """Make random beams that reach every peak of a prior.

    Each beam takes the phases of a sum of the array's responses in the likely bins, with complex
    Gaussian coefficients. Their power goes with the square root of the prior, so that unlikely bins
    are reached too.

    `num_beams` counts the pilots per time slot, and `num_angles` the codewords.

    Args:
        objective: It supplies the likely bins, with their priors and responses.
        num_beams: The number of beams in a design.
        count: The number of designs.
        rng: The source of the random coefficients.

    Returns:
        Phases of shape (count, num_beams × num_antennas), one beam after another.
    """
    responses = objective.problem()[0]
    noise = rng.standard_normal((count * num_beams, 2 * len(objective.bins))).view(complex)
    weights = noise * objective.masses.sum(0) ** 0.25
    blend = np.einsum("bk,ki->bi", weights, responses[REAL] + 1j * responses[IMAG])
    return np.angle(blend).reshape(count, num_beams * responses.shape[2])


def best_design(settings: Settings, prior: Array, count: int, rng: np.random.Generator) -> Array:
    """Optimise the beams for one prior, by long descents from random starts.

    Args:
        settings: The env's settings.
        prior: Shape (num_angles,). The probability of each bin.
        count: The number of descents.
        rng: The source of the random starts.

    Returns:
        The phases of the best result, of shape (num_beams, num_antennas).
    """
    objective = Objective(settings, prior[None])
    tries = covering_starts(objective, settings.num_beams, count, rng)
    problem = objective.problem()
    values = [descend(phases, problem, max_evaluations=200, tolerance=1e-4) for phases in tries]
    return tries[np.argmin(values)].reshape(settings.num_beams, -1)


@functools.lru_cache(maxsize=64)
def library(
    num_antennas: int, num_angles: int, num_beams: int, snr_db: float, broad: bool
) -> Array:
    """Optimise designs (designs, num_beams, num_antennas) for typical priors that peak at bin 0.

    The priors are nearly flat if `broad` is set. The result is cached. It depends only on the
    arguments, so an agent that uses it carries nothing over from one decision to the next.
    """
    settings = Settings(
        num_antennas=num_antennas, num_angles=num_angles, num_beams=num_beams, snr_db=snr_db
    )
    rng = np.random.default_rng(0)
    distance = np.abs(wrap_bins(np.arange(num_angles), num_angles))
    priors = []
    for beta, reach in _BROAD_SHAPES if broad else _SHAPES:
        one_move = np.where(distance <= reach, beta**distance, 0.0)
        priors.append(one_move)
        if not broad:
            priors.append(one_move + 0.4 * np.roll(one_move, 1))  # the user may have been in bin 1
    tries = _TRIES // 3 if broad else _TRIES
    designs = [best_design(settings, prior / prior.sum(), tries, rng) for prior in priors]
    # Add the mirror image of each design. Negating the phases mirrors a pattern about the angle 0,
    # and the linear phase moves that axis to the centre of bin 0.
    mirrored = 2 * np.pi / num_angles * np.arange(num_antennas) - np.array(designs)
    return np.concatenate([designs, mirrored])


def library_starts(settings: Settings, priors: Array, broad: bool = False) -> Array:
    """Steer the library's designs to the peak of the prior.

    With several paths, the beams are dealt to the paths in turn, and each goes to its path's peak.

    Args:
        settings: The env's settings.
        priors: Shape (num_paths, num_angles). The probability of each bin.
        broad: Whether to take the designs for nearly flat priors.

    Returns:
        Phases of shape (designs, num_beams × num_antennas), one beam after another.
    """
    num_paths = len(priors)
    num_beams = settings.num_beams
    beams_per_path = math.ceil(num_beams / num_paths)
    sizes = settings.num_antennas, settings.num_angles, beams_per_path
    beam = np.arange(num_beams)
    # Moving a pattern by c bins takes a phase step of 2πc / num_angles from antenna to antenna.
    steps = 2 * np.pi / settings.num_angles * priors.argmax(1)[beam % num_paths]
    designs = library(*sizes, settings.snr_db, broad)[:, beam // num_paths]
    ramps = np.outer(steps, np.arange(settings.num_antennas))
    return (designs + ramps).reshape(len(designs), -1)
