"""Random draws addressed by (episode key, purpose, TTI, slot).

A draw is a hash of its address, not the next value of a stream. So it cannot depend on the
action, the number of beams or the batch, and a batch needs no generator per env in its kernels.
The hash is the SplitMix64 finaliser. NumPy's Philox has a counter, but no kernel can set it.

The key is 64 random bits that `reset` draws for each episode. The purpose is one of the constants
below. The TTI is the number of the time slot, and `slot` counts the draws of one purpose within it.
Compiled code calls `stream` for the first three, and then `uniform` or `complex_normal`.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import cos_sin, in_place, inline
from beam_env.common.types import TWO_PI, Array

# The purposes. Seeded results depend on their numbers.
MOVE = 0  # the user's motion
OFFSET = 1  # a path's angle within its bin
FADE = 2  # the fading part of a path's gain
SIGHT = 3  # the phase of its specular, or line-of-sight, part
BLOCKAGE = 4  # whether a path is blocked, and where blockers walk
NOISE = 5  # the noise of pilots and of reported powers
HARDWARE = 6  # the antennas' errors of gain and phase
PARTICLES = 7  # a tracker's own sampling
USER = 8  # each user's key, from the episode's
TURN = 9  # the turning of a handset
FIX = 10  # the error of a position estimate
RECEIVE_BEAM = 11  # the random beam on which a handset measures a report


class Clock(NamedTuple):
    """Where each row of a batch is in its episode. A row is one user of one env."""

    keys: Array  # (rows,), uint64, the key of the row's user in this episode
    ttis: Array  # (rows,), the current TTI, counted from 1


def generator(key: np.uint64, purpose: int) -> np.random.Generator:
    """Return a NumPy generator for one purpose of an episode, for code that is not compiled."""
    return np.random.default_rng([int(key), purpose])


@inline
def _mix(key: np.uint64, counter: int) -> np.uint64:
    """Return output number `counter` of the SplitMix64 generator with the seed `key`."""
    value = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def stream(key: np.uint64, purpose: int, tti: int) -> np.uint64:
    """Return the source of one purpose's draws in one TTI. There is room for 16 purposes."""
    return _mix(key, 16 * tti + purpose)


@inline
def uniform(source: np.uint64, slot: int) -> float:
    """Uniform on [0, 1), from the top 53 bits of the hash. `source` comes from `stream`."""
    return np.int64(_mix(source, slot) >> np.uint64(11)) * 2.0**-53


@inline
def complex_normal(source: np.uint64, slot: int) -> complex:
    """CN(0, 1), whose real and imaginary parts each have the variance 1/2.

    It is the Box-Muller transform of the uniform draws 2 × slot and 2 × slot + 1.
    """
    radius = math.sqrt(-math.log(1.0 - uniform(source, 2 * slot)))
    cosine, sine = cos_sin(TWO_PI * uniform(source, 2 * slot + 1))
    return complex(radius * cosine, radius * sine)


@in_place
def assign_keys(rows: Array, episode_keys: Array, keys: Array) -> None:
    """Derive a key for each user of each episode that starts.

    User 0 gets the same key whatever the number of users, and so meets the same draws.

    Args:
        rows: The rows of those episodes, with each episode's users next to each other.
        episode_keys: One uint64 for each episode.
        keys: Shape (all rows,). Receives the keys at `rows`.
    """
    num_users = len(rows) // len(episode_keys)
    for position in range(len(rows)):
        # The user's number takes the place of the TTI in the address.
        keys[rows[position]] = stream(
            episode_keys[position // num_users], USER, position % num_users
        )
