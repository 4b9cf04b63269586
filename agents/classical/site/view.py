"""Draws what the agent `mapped` knows, as seen from above, for `beam-env demo`."""

from typing import Any

import numpy as np

from agents.classical.site.radio_map import RadioMap
from beam_env.common.types import Array

_DOTS = 400  # the particles that are drawn


def draw_site(
    axes: Any, radio_map: RadioMap, users: Array, weights: Array, fix: Array | None
) -> None:
    """Plot the surveyed positions, the particles of the filter, and the user's reported position.

    Args:
        axes: Matplotlib axes, in metres ahead of the base station (x) and to its left (y).
        radio_map: The map that was made from the survey.
        users: The particles, each of which is a possible user, as records of `particles.PARTICLE`.
        weights: Shape (particles,). Their weights, which sum to one.
        fix: Shape (2,). The latest estimate of the position, such as from GPS, or None.
    """
    samples = radio_map.samples
    # The samples are the surveyed positions. `sight` is the map's probability that the direct ray
    # is the strongest there, and `cells` finds a position on the map's grid.
    in_sight = radio_map.places.sight[radio_map.cells(samples.ahead, samples.left)] > 0.5
    for chosen, colour, label in (
        (samples[in_sight], "#e6c35c", "survey, line of sight"),
        (samples[~in_sight], "#8c8c8c", "survey, no line of sight"),
    ):
        if len(chosen):
            axes.scatter(chosen.ahead, chosen.left, s=6, c=colour, linewidths=0, label=label)
    # Particles are picked at even quantiles of the weights, so the dots' density shows the belief.
    likely = users[np.searchsorted(weights.cumsum()[:-1], (np.arange(_DOTS) + 0.5) / _DOTS)]
    axes.scatter(
        likely["ahead"], likely["left"], s=8, c="#0072b2", linewidths=0, alpha=0.5, label="belief"
    )
    if fix is not None:
        axes.scatter(*fix, s=60, c="#d55e00", marker="x", zorder=6, label="position estimate")
