"""A survey's arrays, checked, and in the frame of the fixes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings import site_frame

MAX_POSITIONS = 2_000_000
_SMOOTHING_M = 2.0  # of a drive, before its heading is taken


class Track(NamedTuple):
    """Every surveyed position, drive after drive."""

    power: Array  # (positions, codewords), linear
    places: Array  # (positions, 2), as a fix would give them
    drop: Array  # (positions,), metres below the site
    headings: Array  # (positions, 2), unit vectors
    step_m: Array  # (positions,), that its user moved in one TTI of the env
    before: Array  # (positions,), the one before on its drive, or itself
    after: Array
    drives: list[slice]


def _places(survey: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    position = checks.finite("The survey's position", np.asarray(survey["position"], float))
    if position.shape == (count, 2):  # measured sweeps are in the frame of their fixes
        return position, np.zeros(count)
    if missing := [key for key in ("bs_position", "facing_azimuth") if key not in survey]:
        raise ValueError(f"The survey lacks {missing[0]!r}. Pass env.unwrapped.survey(site)")
    position = checks.shaped("The survey's position", position, (count, 3))
    site = np.broadcast_to(survey["bs_position"], position.shape)
    return site_frame(position, site, survey["facing_azimuth"]), (site - position)[:, 2]


def read_survey(survey: Mapping[str, Array], num_codewords: int, period_s: float) -> Track:
    from scipy.ndimage import gaussian_filter1d

    needed = ("power", "position", "sequence")
    if not isinstance(survey, Mapping) or any(key not in survey for key in needed):
        raise ValueError(f"A survey needs {', '.join(needed)}. Pass env.unwrapped.survey(site)")
    if len(np.unique(survey.get("site", 0))) > 1:
        raise ValueError("This survey has several sites. Pass env.unwrapped.survey(site) for one")
    count = checks.whole("The survey's positions", len(survey["power"]), 1, MAX_POSITIONS)
    power = np.nan_to_num(np.asarray(survey["power"], float))
    if power.shape != (count, num_codewords) or power.min() < 0:
        raise ValueError(
            f"The survey's power must be linear, with a column for each of the {num_codewords} "
            f"codewords, got shape {power.shape}. Take it from an env with the same array"
        )
    places, drop = _places(survey, count)
    starts = np.flatnonzero(np.diff(survey["sequence"], prepend=np.nan))
    drives = [slice(*ends) for ends in zip(starts, [*starts[1:], count], strict=True)]
    before, after, moves = np.arange(count) - 1, np.arange(count) + 1, np.zeros((count, 2))
    for drive in drives:
        before[drive.start], after[drive.stop - 1] = drive.start, drive.stop - 1
        if drive.stop - drive.start > 1:
            raw = np.gradient(places[drive], axis=0)
            width = min(_SMOOTHING_M / (np.median(np.hypot(*raw.T)) + 1e-9), 20)
            moves[drive] = gaussian_filter1d(raw, width, axis=0, mode="nearest")
    lengths = np.hypot(*moves.T)
    headings = np.where(lengths[:, None] > 0, moves / (lengths[:, None] + 1e-300), [1, 0])
    step_m = lengths * period_s / float(survey.get("period", period_s))
    return Track(power, places, drop, headings, step_m, before, after, drives)
