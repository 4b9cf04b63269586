"""Turns a user's channel that yields rays into a recording.

A subclass of `Channel` may write `rays` in place of `step`. The env then runs it once, for a fixed
number of episodes, and stores the result as *drives*: trajectories with the rays at each position.
From there on they are replayed like ray-traced drives, so arrays, blockers and exports all work.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.channels.base import CHANNELS, Channel, ChannelOptions
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.records.drives import MAX_RAYS, PER_RAY, Drives

_SOURCE = "your channel"  # Messages call the drives by this name.
# A channel may give these entries once for each position, beside those that it gives for each ray.
_PER_POSITION = ("facing_azimuth", "position", "bs_position", "site", "los")


def yields_rays(source: Any) -> bool:
    """Return whether the env's argument `channel` names a channel that overrides `rays`.

    That can be seen only for a class, or a `functools.partial` of one. For any other factory, and
    for None, the answer is False.
    """
    if source is None:
        return False
    factory = CHANNELS.find(source)
    channel_class = getattr(factory, "func", factory)  # A partial keeps its class in `func`.
    return getattr(channel_class, "rays", Channel.rays) is not Channel.rays


def source_name(num_drives: int, num_ttis: int, seed: int) -> str:
    """Return the `source` of drives that are drawn from a user's channel with these arguments."""
    return f"{_SOURCE} ({num_drives} drives of {num_ttis} TTIs, seed {seed})"


def are_drawn(rays: Any) -> bool:
    """Return whether the env's `rays` are drives that `draw_drives` made."""
    return isinstance(rays, Drives) and rays.source.startswith(f"{_SOURCE} (")


def _checked(name: str, position: Any, first: Mapping[str, Any] | None) -> dict[str, Array]:
    """Return one result of `rays` as arrays. It must have the same keys as the `first` result."""
    if not isinstance(position, Mapping):
        raise TypeError(f"{name} must be a dictionary with gain, zenith_t and azimuth_t")
    # `PER_RAY` names the arrays of a drives file that have a value for each ray, such as `gain`.
    checks.only_known(f"entry in {name.lower()}", position, (*PER_RAY, *_PER_POSITION))
    # A single ray may be given as plain numbers.
    arrays = {
        key: np.array(values, ndmin=1 if key in PER_RAY else 0) for key, values in position.items()
    }
    if first is not None and arrays.keys() != first.keys():
        raise ValueError(f"{name} has {list(arrays)} after {list(first)}. Give the same each time")
    if len({values.shape for key, values in arrays.items() if key in PER_RAY}) > 1:
        raise ValueError(f"{name} must give one value for each ray in each of its arrays")
    return arrays


def _stacked(rows: list[Array], is_per_ray: bool) -> Array:
    """Stack one entry's values over the positions. Positions with fewer rays are padded with 0.

    A gain of 0 means that there is no such ray.
    """
    if not is_per_ray:
        return np.array(rows)
    counts = np.array([len(row) for row in rows])
    values = np.concatenate(rows)
    result = np.zeros((len(rows), counts.max()), np.result_type(values, float))
    # The mask marks the first `counts[i]` entries of row i, in the order of `values`.
    result[np.arange(counts.max()) < counts[:, None]] = values
    return result


def draw_drives(source: Any, options: ChannelOptions, num_drives: int, seed: int) -> Drives:
    """Run a user's channel, and record its rays.

    Args:
        source: The env's argument `channel`: a name, a class or a factory.
        options: What the channel is told. Each drive gets `options.num_ttis` positions.
        num_drives: The number of episodes to run.
        seed: The seed of the episodes' random generators.

    Returns:
        The drives, checked as those of a file would be.
    """
    # This limit on the positions leaves room for ten rays at each.
    checks.whole("num_drives × num_ttis", num_drives * options.num_ttis, 2, MAX_RAYS // 10)
    channel = CHANNELS.find(source)(options)
    checks.methods("channel", channel, ("reset", "rays"), Channel)
    name = f"The result of {type(channel).__name__}.rays"
    positions: list[dict[str, Array]] = []
    for drive in range(num_drives):
        channel.reset(np.random.default_rng([seed, drive]))
        for _ in range(options.num_ttis):
            first = positions[0] if positions else None
            positions.append(_checked(name, channel.rays(), first))
    arrays = {
        key: _stacked([each[key] for each in positions], key in PER_RAY) for key in positions[0]
    }
    # `sequence` is each position's drive. Unless the channel says otherwise, the array faces +x.
    arrays["sequence"] = np.arange(num_drives).repeat(options.num_ttis)
    arrays.setdefault("facing_azimuth", np.zeros(len(positions)))
    scalars = {key: getattr(channel, key, None) for key in ("period", "frequency")}
    arrays |= {key: value for key, value in scalars.items() if value is not None}
    return Drives.from_arrays(arrays, source_name(num_drives, options.num_ttis, seed))
