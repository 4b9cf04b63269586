"""Starting points for a descent, each a row of phases ordered by beam."""

import functools

import numpy as np

from agents.classical.search.descent import descend
from agents.classical.search.objective import Objective
from beam_env import Settings
from beam_env.arrays import wrap_bins
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

# (beta, reach in bins) of the priors that the library is solved for.
_SHAPES = (
    (0.05, 5), (0.12, 5), (0.2, 5), (0.3, 5), (0.45, 5), (0.6, 5), (0.8, 5), (1.0, 5),
    (0.5, 2), (1.0, 3), (0.6, 10), (0.85, 12),
)  # fmt: skip
_BROAD_SHAPES = ((1.0, 10**6), (0.93, 10**6))
_TRIES = 12


def covering_starts(
    objective: Objective, num_beams: int, count: int, rng: np.random.Generator
) -> Array:
    """Random blends of the likely angles' codewords, which reach every peak of any prior."""
    responses = objective.problem()[0]
    noise = rng.standard_normal((count * num_beams, 2 * len(objective.bins))).view(complex)
    weights = noise * objective.masses.sum(0) ** 0.25
    blend = np.einsum("bk,ki->bi", weights, responses[REAL] + 1j * responses[IMAG])
    return np.angle(blend).reshape(count, num_beams * responses.shape[2])


def best_design(settings: Settings, prior: Array, count: int, rng: np.random.Generator) -> Array:
    """The best (num_beams, num_antennas) of `count` full descents."""
    objective = Objective(settings, prior[None])
    tries = covering_starts(objective, settings.num_beams, count, rng)
    problem = objective.problem()
    values = [descend(phases, problem, 200, 1e-4) for phases in tries]
    return tries[np.argmin(values)].reshape(settings.num_beams, -1)


@functools.lru_cache(maxsize=64)
def library(
    num_antennas: int, num_angles: int, num_beams: int, snr_db: float, broad: bool
) -> Array:
    """Well-searched designs (count, num_beams, num_antennas) for typical priors round bin 0.

    It depends on the sizes and the SNR alone, so no decision depends on an earlier one.
    """
    settings = Settings(
        num_antennas=num_antennas, num_angles=num_angles, num_beams=num_beams, snr_db=snr_db
    )
    rng = np.random.default_rng(0)
    distance = np.abs(wrap_bins(np.arange(num_angles), num_angles))
    designs = []
    for beta, reach in _BROAD_SHAPES if broad else _SHAPES:
        row = beta**distance * (distance <= reach)
        for prior in (row, row + 0.4 * np.roll(row, 1))[: 2 - broad]:
            designs.append(
                best_design(settings, prior / prior.sum(), _TRIES // (1 + 2 * broad), rng)
            )
    # Negating the phases mirrors a pattern; the ramp brings the mirror's axis back to bin 0.
    mirrored = 2 * np.pi / num_angles * np.arange(num_antennas) - np.array(designs)
    return np.concatenate([designs, mirrored])


def library_starts(settings: Settings, priors: Array, broad: bool = False) -> Array:
    """The library, shifted to each path's peak. Paths take the beams in turn."""
    num_paths = len(priors)
    num_beams = settings.num_beams
    sizes = settings.num_antennas, settings.num_angles, -(-num_beams // num_paths)
    beam = np.arange(num_beams)
    turn = 2 * np.pi / settings.num_angles * priors.argmax(1)[beam % num_paths]
    designs = library(*sizes, settings.snr_db, broad)[:, beam // num_paths]
    return (designs + np.outer(turn, np.arange(settings.num_antennas))).reshape(len(designs), -1)
