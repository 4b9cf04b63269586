"""A site from above: its map, the fix, and where the user is believed to be."""

from typing import Any

import numpy as np

from agents.classical.site.radio_map import RadioMap
from beam_env.common.types import Array

_DOTS = 400


def draw_site(
    axes: Any, radio_map: RadioMap, users: Array, weights: Array, fix: Array | None
) -> None:
    """The axes are those of a fix: ahead of the site, and to its left."""
    samples = radio_map.samples
    in_sight = radio_map.places.sight[radio_map.cells(samples.ahead, samples.left)] > 0.5
    for chosen, colour, label in (
        (samples[in_sight], "#e6c35c", "Survey, in sight"),
        (samples[~in_sight], "#8c8c8c", "Survey, in shadow"),
    ):
        if len(chosen):
            axes.scatter(chosen.ahead, chosen.left, 6, colour, linewidths=0, label=label)
    likely = users[np.searchsorted(weights.cumsum()[:-1], (np.arange(_DOTS) + 0.5) / _DOTS)]
    axes.scatter(
        likely["ahead"], likely["left"], 8, "#0072b2", linewidths=0, alpha=0.5, label="Belief"
    )
    if fix is not None:
        axes.scatter(*fix, 60, "#d55e00", marker="x", label="Fix")
