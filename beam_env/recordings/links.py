"""Choosing a link, (TX set, TX, RX set), where a ray tracer wrote several."""

from collections.abc import Mapping, Sequence

import numpy as np


def chosen_link(
    sizes: Mapping[tuple[int, ...], int], link: Sequence[int] | None, source: str
) -> tuple[int, ...]:
    """By default the first base station and its largest set of receivers."""
    if link is None:  # base stations also list each other as receivers, in far smaller sets
        return max(sizes, key=lambda key: (key[0] != key[2], -key[0], -key[1], sizes[key]))
    if (chosen := tuple(np.ravel(link).tolist())) not in sizes:
        raise ValueError(
            f"{source} has no link {link}. Set ray_link to one of its (TX set, TX, RX set): "
            f"{list(sizes)[:20]}"
        )
    return chosen
