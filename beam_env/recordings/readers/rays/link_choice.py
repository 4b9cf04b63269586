"""Chooses which link to read, where DeepMIMO or Wireless InSite wrote several.

Both programs group their transmitters (TX) and receivers (RX) in numbered sets. A link is one
transmitter with one set of receivers, and is named by (TX set, TX, RX set).
"""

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
    """Return the link that the user asked for, or else the first base station's largest one.

    Args:
        sizes: For each link, a measure of its number of receivers, such as its file's size.
        link: The user's choice, or None.
        source: The source, for messages.
        routes: The user's option of that name. A file of routes may be meant for a certain base
            station, so a default choice among several then brings a warning.

    Returns:
        A key of `sizes`.

    Raises:
        ValueError: If the source does not have the chosen link.
    """

    def merit(key: tuple[int, ...]) -> tuple[bool, int, int, int]:
        # A link from a set to itself joins base stations, and has no users.
        tx_set, tx, rx_set = key
        return tx_set != rx_set, -tx_set, -tx, sizes[key]

    if link is None:
        first = max(sizes, key=merit)
        sites = {(tx_set, tx) for tx_set, tx, rx_set in sizes if tx_set != rx_set}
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
