"""Counts what the drive tracker can learn about one base station, or site, from earlier drives.

A drive is one user's trajectory past the site. At each of its positions, the strongest ray has a
state, which is a level (one of a few powers) and a point on the array's grid of directions. The
counts are how often each state occurs, between which states the ray jumps, and what each codeword
loses at each point. `trackers/drive/site.py` applies them.

The counts come either from the drives' true channels, or from a survey, which holds only the
measured power of each codeword.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from beam_env.arrays.phases import quantize
from beam_env.channels.drives import drive_vectors
from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.trackers.drive.model import LEVEL_STEP_DB, DriveModel
from beam_env.trackers.drive.site import SiteModel, SiteTables
from beam_env.trackers.drive.tracker import levels_db

_MAX_LOSS_DB = 40.0  # losses are capped, so that one deep null cannot dominate a mean
_JUMP_OVERLAP = 0.1  # a move is a jump if a beam aimed at the old point keeps less of its gain


class _ObservedDrive(NamedTuple):
    """What is known at each position of a drive. Positions with no signal are left out."""

    points: Array  # (positions,), the grid point at which the strongest ray lies
    peak_powers: Array  # (positions,), the linear power of a beam that is aimed at that point
    powers: Array  # (positions, codewords), the linear power of each codeword


def _tables(settings: Settings, drives: Iterable[_ObservedDrive], place: Array) -> SiteTables:
    """Count the visits, jumps and losses over the drives.

    `place` holds the base station's x, y and z and the azimuth that it faces, or NaN if unknown.
    """
    array = settings.antenna_array()
    grid = array.grid
    levels = levels_db(settings.tracker_options())
    num_points = len(grid.density)
    visits = np.zeros((len(levels), num_points))
    loss_sums = np.zeros((num_points, array.num_codewords))
    jumps = []
    for points, peak_powers, powers in drives:
        # Round the ray's power at one antenna to the nearest level. The levels fall from the first.
        decibels = 10 * np.log10(peak_powers / array.num_antennas + 1e-300)
        steps_down = np.rint((levels[0] - decibels) / LEVEL_STEP_DB)
        level_indices = steps_down.clip(0, len(levels) - 1).astype(int)
        np.add.at(visits, (level_indices, points), 1)

        powers = powers + 1e-300
        losses_db = -10 * np.log10(powers / powers.max(1, keepdims=True))
        np.add.at(loss_sums, points, np.minimum(losses_db, _MAX_LOSS_DB))

        # The ray jumps if it leaves the main lobe, or if it changes by more than one level.
        responses = grid.responses[points]
        overlap = np.abs((responses[1:] * responses[:-1].conj()).sum(1)) ** 2
        is_jump = (overlap < _JUMP_OVERLAP) | (np.abs(np.diff(level_indices)) > 1)
        states = level_indices * num_points + points
        pairs = np.column_stack([states[:-1], states[1:]])[is_jump]
        jumps += [pairs, pairs[:, ::-1]]
    # A street can be driven both ways, so each drive counts twice: forwards and backwards.
    return SiteTables(place, 2 * visits, np.concatenate(jumps), 2 * loss_sums)


def _codewords(settings: Settings) -> Array:
    """Return the codewords' conjugate weights (num_antennas, codewords), each of magnitude 1."""
    return np.exp(-1j * quantize(settings.antenna_array().codebook, settings.phase_bits))


def site_tables(settings: Settings) -> SiteTables:
    """Count a site's tables from the true channels of an env's drives.

    Args:
        settings: The settings of a scene env whose drives all pass one base station.

    Returns:
        The counts, for `site_model`.
    """
    drives = settings.rays
    channel = settings.channel_options()
    responses = settings.antenna_array().grid.responses
    codewords = _codewords(settings)

    def observe(drive: int) -> _ObservedDrive:
        vectors = drive_vectors(channel, drive)
        vectors = vectors[vectors.any(1)]
        # The strongest ray is taken to lie where a steered beam would receive the most power.
        matches = np.abs(vectors @ responses.T.conj()) ** 2
        return _ObservedDrive(matches.argmax(1), matches.max(1), np.abs(vectors @ codewords) ** 2)

    position = np.full(3, np.nan) if drives.bs_position is None else drives.bs_position[0]
    place = np.append(position, drives.facing_azimuth[0])
    return _tables(settings, map(observe, range(len(drives))), place)


def survey_tables(settings: Settings, survey: Mapping[str, Array]) -> SiteTables:
    """Count a site's tables from the codewords' powers alone.

    The strongest ray is taken to lie at the grid point where a lone ray would give the most similar
    powers, among the points that have the same best codeword.

    Args:
        settings: The settings of the env, which give the array and the levels.
        survey: "power" holds the linear powers (positions, codewords), and "sequence" the number of
            each position's drive.

    Returns:
        The counts, for `site_model`. They do not say where the base station is.
    """
    array = settings.antenna_array()
    # Each codeword's amplitude for a ray at each point, relative to a beam that is aimed there.
    patterns = np.abs(array.grid.responses @ _codewords(settings)) / np.sqrt(array.num_antennas)
    shapes = patterns**2 / np.linalg.norm(patterns**2, axis=1, keepdims=True)

    def observe(drive: int) -> _ObservedDrive:
        powers = survey["power"][survey["sequence"] == drive]
        powers = powers[powers.any(1)]
        best = powers.argmax(1)
        # `owners` holds each point's best codeword. The product ranks the points by the cosine
        # between their powers and the measured ones.
        points = np.where(array.owners == best[:, None], powers @ shapes.T, 0).argmax(1)
        return _ObservedDrive(points, powers.max(1) / patterns[points, best] ** 2, powers)

    return _tables(settings, map(observe, np.unique(survey["sequence"])), np.full(4, np.nan))


def site_model(general: DriveModel, tables: SiteTables, usual_jumps: float = 0.5) -> SiteModel:
    """Combine a general model with a site's counts.

    Args:
        general: The model for any street.
        tables: The site's counts.
        usual_jumps: The factor on the general model's probabilities that another ray takes over. It
            is below 1 because the site's own jumps are added to those.

    Returns:
        The model for this site.
    """
    # The ray that takes over has a similar power (swap), is weaker (drop) or is stronger (rise).
    takeovers = {name: getattr(general, name) * usual_jumps for name in ("swap", "drop", "rise")}
    # `arrays` gives the general model's parameters by name.
    return SiteModel(**general.arrays() | takeovers, tables=tables)
