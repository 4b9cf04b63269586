"""What one base station's drives teach the drive tracker, from their channels or from a survey."""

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

_MAX_LOSS_DB = 40.0


class _Drive(NamedTuple):
    """The positions of a drive that have any signal."""

    cells: Array  # of the array's grid, where the strongest ray lies
    matches: Array  # the power of a beam aimed there
    powers: Array  # (positions, codewords)


def _tables(settings: Settings, drives: Iterable[_Drive], place: Array) -> SiteTables:
    array = settings.antenna_array()
    grid, levels = array.grid, levels_db(settings.tracker_options())
    count = len(grid.density)
    visits, sums, jumps = np.zeros((len(levels), count)), np.zeros((count, array.num_codewords)), []
    for cells, matches, powers in drives:
        decibels = 10 * np.log10(matches / array.num_antennas + 1e-300)
        rows = np.rint((levels[0] - decibels) / LEVEL_STEP_DB).clip(0, len(levels) - 1).astype(int)
        np.add.at(visits, (rows, cells), 1)
        powers = powers + 1e-300
        losses_db = -10 * np.log10(powers / powers.max(1, keepdims=True))
        np.add.at(sums, cells, np.minimum(losses_db, _MAX_LOSS_DB))
        responses = grid.responses[cells]
        overlap = np.abs((responses[1:] * responses[:-1].conj()).sum(1)) ** 2
        sudden, states = (overlap < 0.1) | (np.abs(np.diff(rows)) > 1), rows * count + cells
        pairs = np.column_stack([states[:-1], states[1:]])[sudden]
        jumps += [pairs, pairs[:, ::-1]]  # a street can be driven both ways
    return SiteTables(place, 2 * visits, np.concatenate(jumps), 2 * sums)


def _codewords(settings: Settings) -> Array:
    return np.exp(-1j * quantize(settings.antenna_array().codebook, settings.phase_bits))


def site_tables(settings: Settings) -> SiteTables:
    """From the channels of the env's drives."""
    drives, channel = settings.rays, settings.channel_options()
    responses, words = settings.antenna_array().grid.responses, _codewords(settings)

    def seen(drive: int) -> _Drive:
        vectors = drive_vectors(channel, drive)
        vectors = vectors[vectors.any(1)]
        matches = np.abs(vectors @ responses.T.conj()) ** 2
        return _Drive(matches.argmax(1), matches.max(1), np.abs(vectors @ words) ** 2)

    position = np.full(3, np.nan) if drives.bs_position is None else drives.bs_position[0]
    place = np.append(position, drives.facing_azimuth[0])
    return _tables(settings, map(seen, range(len(drives))), place)


def survey_tables(settings: Settings, survey: Mapping[str, Array]) -> SiteTables:
    """From the codewords' powers alone: a ray lies where one would give the most similar sweep."""
    array = settings.antenna_array()
    patterns = np.abs(array.grid.responses @ _codewords(settings)) / np.sqrt(array.num_antennas)
    shapes = patterns**2 / np.linalg.norm(patterns**2, axis=1, keepdims=True)

    def seen(drive: int) -> _Drive:
        powers = survey["power"][survey["sequence"] == drive]
        powers = powers[powers.any(1)]
        best = powers.argmax(1)
        cells = np.where(array.owners == best[:, None], powers @ shapes.T, 0).argmax(1)
        return _Drive(cells, powers.max(1) / patterns[cells, best] ** 2, powers)

    return _tables(settings, map(seen, np.unique(survey["sequence"])), np.full(4, np.nan))


def site_model(known: DriveModel, tables: SiteTables, usual_jumps: float = 0.5) -> SiteModel:
    """The site's own jumps replace all but `usual_jumps` of those that any street has."""
    quiet = {name: getattr(known, name) * usual_jumps for name in ("swap", "drop", "rise")}
    return SiteModel(**known.arrays() | quiet, tables=tables)
