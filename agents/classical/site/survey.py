"""Checks a site's survey, and puts it into the form that the agents of this folder use.

A *survey* is what `env.unwrapped.survey(site)` returns: earlier trajectories of users (drives) past
one base station (site), with the position and the power of every beam of the codebook at each step.
Its positions are in the frame of the scene. Here they are converted to the frame in which agents
see the user's own position: metres ahead of the site, and to its left.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings import site_frame

MAX_POSITIONS = 2_000_000
# To find its headings, a drive's steps are smoothed by a Gaussian with this standard deviation.
_SMOOTHING_M = 2.0
_MAX_SMOOTHING_STEPS = 20  # the same in steps is at most this, even if the user hardly moves


class SurveyedPositions(NamedTuple):
    """Every position of a survey, one drive after another."""

    power: Array  # (positions, codewords), linear
    places: Array  # (positions, 2), metres ahead of the site and to its left
    drop: Array  # (positions,), metres below the site
    headings: Array  # (positions, 2), unit vectors in the direction of travel
    step_m: Array  # (positions,), metres that the user there moves in one time slot of the env
    before: Array  # (positions,), the index of the previous position; its own at a drive's start
    after: Array  # (positions,), the index of the next position; its own at a drive's end
    drives: list[slice]  # the positions of each drive


def _places(survey: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    """The fields `places` and `drop` of `SurveyedPositions`, for a survey of `count` positions."""
    position = checks.finite("The survey's position", np.asarray(survey["position"], float))
    if position.shape == (count, 2):  # measured powers come with positions relative to the site
        return position, np.zeros(count)
    if missing := [key for key in ("bs_position", "facing_azimuth") if key not in survey]:
        raise ValueError(f"The survey lacks {missing[0]!r}. Pass env.unwrapped.survey(site)")
    position = checks.shaped("The survey's position", position, (count, 3))
    site = np.broadcast_to(survey["bs_position"], position.shape)
    return site_frame(position, site, survey["facing_azimuth"]), (site - position)[:, 2]


def read_survey(
    survey: Mapping[str, Array], num_codewords: int, period_s: float
) -> SurveyedPositions:
    """Check a survey, and work out how its users moved.

    Args:
        survey: The arrays of `env.unwrapped.survey(site)`.
        num_codewords: The size of the codebook, for each beam of which it must hold a power.
        period_s: The length of the env's time slot in seconds, which may differ from the survey's.

    Returns:
        The survey's positions. A missing power counts as 0.

    Raises:
        ValueError: If an array is missing or invalid, or the survey covers several sites.
    """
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
    # A drive starts wherever its label, `sequence`, changes. The NaN makes position 0 a start.
    starts = np.flatnonzero(np.diff(survey["sequence"], prepend=np.nan))
    drives = [slice(*ends) for ends in zip(starts, [*starts[1:], count], strict=True)]
    before = np.arange(count) - 1
    after = np.arange(count) + 1
    moves = np.zeros((count, 2))
    for drive in drives:
        before[drive.start] = drive.start
        after[drive.stop - 1] = drive.stop - 1
        if drive.stop - drive.start > 1:
            raw = np.gradient(places[drive], axis=0)
            usual_step_m = np.median(np.hypot(*raw.T)) + 1e-9
            width = min(_SMOOTHING_M / usual_step_m, _MAX_SMOOTHING_STEPS)
            moves[drive] = gaussian_filter1d(raw, width, axis=0, mode="nearest")
    lengths = np.hypot(*moves.T)
    # A user who stands still is taken to face straight ahead.
    headings = np.where(lengths[:, None] > 0, moves / (lengths[:, None] + 1e-300), [1, 0])
    step_m = lengths * period_s / float(survey.get("period", period_s))
    return SurveyedPositions(power, places, drop, headings, step_m, before, after, drives)
