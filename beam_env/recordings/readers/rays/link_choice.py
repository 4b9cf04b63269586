"""Choosing a link, (TX set, TX, RX set), where a ray tracer wrote several."""

import os
import warnings
from collections.abc import Mapping, Sequence

import numpy as np


def chosen_link(
    sizes: Mapping[tuple[int, ...], int],
    link: Sequence[int] | None,
    source: str,
    routes: object = None,
) -> tuple[int, ...]:
    """By default the first base station and its largest set of receivers.

    routes: if they are a file, they may be meant for another base station, so the choice is told.
    """
    if link is None:  # base stations also list each other as receivers, in far smaller sets
        first = max(sizes, key=lambda key: (key[0] != key[2], -key[0], -key[1], sizes[key]))
        sites = {key[:2] for key in sizes if key[0] != key[2]}
        if len(sites) > 1 and isinstance(routes, str | os.PathLike):
            warnings.warn(
                f"{source} has {len(sites)} sites, and all routes of {routes} get that of the link "
                f"{first}. To choose, set ray_link to one of {sorted(sizes)[:20]}",
                stacklevel=4,
            )
        return first
    if (chosen := tuple(np.ravel(link).tolist())) not in sizes:
        raise ValueError(
            f"{source} has no link {link}. Set ray_link to one of its (TX set, TX, RX set): "
            f"{list(sizes)[:20]}"
        )
    return chosen
