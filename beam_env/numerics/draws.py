"""Random draws addressed by (episode key, purpose, TTI, slot).

A draw is a hash of its address, not the next value of a stream. So it cannot depend on the
action, the number of beams or the batch, and a batch needs no generator per env in its kernels.
The hash is the SplitMix64 finaliser. NumPy's Philox has a counter, but no kernel can set it.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import cos_sin, in_place, inline
from beam_env.common.types import TWO_PI, Array

MOVE, OFFSET, FADE, SIGHT, BLOCKAGE, NOISE, HARDWARE, PARTICLES, USER, TURN, FIX = range(11)


class Clock(NamedTuple):
    keys: Array  # (rows,), uint64, one per episode and user
    ttis: Array  # (rows,), the current TTI, from 1


def generator(key: np.uint64, purpose: int) -> np.random.Generator:
    """A generator for an episode, for code that is not compiled."""
    return np.random.default_rng([int(key), purpose])


@inline
def _mix(key: np.uint64, counter: int) -> np.uint64:
    value = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def stream(key: np.uint64, purpose: int, tti: int) -> np.uint64:
    """The address of one purpose's draws in one TTI."""
    return _mix(key, 16 * tti + purpose)


@inline
def uniform(source: np.uint64, slot: int) -> float:
    """Uniform on [0, 1)."""
    return np.int64(_mix(source, slot) >> np.uint64(11)) * 2.0**-53


@inline
def complex_normal(source: np.uint64, slot: int) -> complex:
    """CN(0, 1): unit variance per complex dimension."""
    radius = math.sqrt(-math.log(1.0 - uniform(source, 2 * slot)))
    cosine, sine = cos_sin(TWO_PI * uniform(source, 2 * slot + 1))
    return complex(radius * cosine, radius * sine)


@in_place
def assign_keys(rows: Array, episode_keys: Array, keys: Array) -> None:
    """Give each user of each episode a key. User 0 meets what a lone user would."""
    num_users = len(rows) // len(episode_keys)
    for position in range(len(rows)):
        keys[rows[position]] = stream(
            episode_keys[position // num_users], USER, position % num_users
        )
