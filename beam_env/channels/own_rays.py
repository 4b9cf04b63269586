"""A user's channel that yields rays. Its episodes are drawn once, and are then ordinary drives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.channels.base import CHANNELS, Channel, ChannelOptions
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.records.drives import MAX_RAYS, PER_RAY, Drives

_SOURCE = "your channel"
_PER_POSITION = ("facing_azimuth", "position", "bs_position", "site", "los")


def yields_rays(source: Any) -> bool:
    """source: what the env got as `channel`. Only a class, or a partial of one, can tell."""
    factory = source and CHANNELS.find(source)
    return getattr(getattr(factory, "func", factory), "rays", Channel.rays) is not Channel.rays


def source_name(num_drives: int, num_ttis: int, seed: int) -> str:
    return f"{_SOURCE} ({num_drives} drives of {num_ttis} TTIs, seed {seed})"


def are_drawn(rays: Any) -> bool:
    return isinstance(rays, Drives) and rays.source.startswith(f"{_SOURCE} (")


def _checked(name: str, position: Any, first: Mapping[str, Any] | None) -> dict[str, Array]:
    if not isinstance(position, Mapping):
        raise TypeError(f"{name} must be a dictionary with gain, zenith_t and azimuth_t")
    checks.only_known(f"entry in {name.lower()}", position, (*PER_RAY, *_PER_POSITION))
    arrays = {key: np.array(values, ndmin=int(key in PER_RAY)) for key, values in position.items()}
    if first is not None and arrays.keys() != first.keys():
        raise ValueError(f"{name} has {list(arrays)} after {list(first)}. Give the same each time")
    if len({values.shape for key, values in arrays.items() if key in PER_RAY}) > 1:
        raise ValueError(f"{name} must give one value for each ray in each of its arrays")
    return arrays


def _stacked(rows: list[Array], is_per_ray: bool) -> Array:
    """Positions may differ in their number of rays, and a gain of 0 is none."""
    if not is_per_ray:
        return np.array(rows)
    counts = np.array([len(row) for row in rows])
    values = np.concatenate(rows)
    result = np.zeros((len(rows), counts.max()), np.result_type(values, float))
    result[np.arange(counts.max()) < counts[:, None]] = values
    return result


def draw_drives(source: Any, options: ChannelOptions, num_drives: int, seed: int) -> Drives:
    checks.whole("num_drives × num_ttis", num_drives * options.num_ttis, 2, MAX_RAYS // 10)
    channel = CHANNELS.find(source)(options)
    checks.methods("channel", channel, ("reset", "rays"), Channel)
    name = f"The result of {type(channel).__name__}.rays"
    positions: list[dict[str, Array]] = []
    for drive in range(num_drives):
        channel.reset(np.random.default_rng([seed, drive]))
        for _ in range(options.num_ttis):
            positions.append(_checked(name, channel.rays(), positions[0] if positions else None))
    arrays = {
        key: _stacked([each[key] for each in positions], key in PER_RAY) for key in positions[0]
    }
    arrays["sequence"] = np.arange(num_drives).repeat(options.num_ttis)
    arrays.setdefault("facing_azimuth", np.zeros(len(positions)))
    scalars = {key: getattr(channel, key, None) for key in ("period", "frequency")}
    arrays |= {key: value for key, value in scalars.items() if value is not None}
    return Drives.from_arrays(arrays, source_name(num_drives, options.num_ttis, seed))
