"""The different episodes that an env can make of its recording.

A recording consists of *drives*, each of which is one passage of a user past a base station, or
*site*. In most envs an episode is one drive. In the cell env it is one site, whose drives take the
cell's *seats* in order.
"""

import heapq
from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.envs.typed import CoreSettings
from beam_env.recordings.records.sequences import site_of_each


class RecordedEpisodes(NamedTuple):
    """The episodes of a recording, in the order of their first drives.

    Attributes:
        sequences: Shape (episodes,). The reset option "sequence" that plays each.
        steps: Shape (episodes,). The number of steps in each.
    """

    sequences: Array
    steps: Array


def steps_of_drives(settings: CoreSettings) -> Array:
    """The steps that each drive lasts. Its first position takes none, since a reset plays it."""
    return np.diff(settings.recording.bounds) - 1


def one_for_each_drive(settings: CoreSettings) -> RecordedEpisodes:
    """The episodes of an env that plays one drive in each."""
    steps = steps_of_drives(settings)
    return RecordedEpisodes(np.arange(len(steps)), steps)


def drives_by_site(settings: CoreSettings) -> dict[int, list[int]]:
    """The numbers of each site's drives, in the order of the recording."""
    drives: dict[int, list[int]] = {}
    for drive, site in enumerate(site_of_each(settings.recording).tolist()):
        drives.setdefault(site, []).append(drive)
    return drives


def one_for_each_site(settings: CoreSettings) -> RecordedEpisodes:
    """The episodes of a cell, each of which lasts until a seat is free and no drive is left."""
    steps, sites = steps_of_drives(settings), drives_by_site(settings).values()
    return RecordedEpisodes(
        np.array([drives[0] for drives in sites]),
        np.array([_steps_until_vacant(steps[drives], settings.num_users) for drives in sites]),
    )


def _steps_until_vacant(steps: Array, num_seats: int) -> int:
    """After how many steps a seat first stays empty, if drives of these lengths take the seats."""
    ends = sorted(steps[:num_seats].tolist())  # a heap of the steps after which the seats are free
    for length in steps[num_seats:].tolist():
        heapq.heapreplace(ends, ends[0] + length)
    return ends[0]
