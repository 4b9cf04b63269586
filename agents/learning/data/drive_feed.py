"""The true channels along drives, as training data for networks with a memory.

A drive is a user's trajectory past a base station, with the rays at each of its positions. There
are few drives, so training sees random variations of them that are still physically possible.
`DriveWindows` serves those in pieces of one length, and `DriveStreams` from start to end.

A `Drives` lists the positions of all drives end to end, and its `bounds` hold the index of each
drive's first position, and then the total. The rays' gains, delays and angles have the shape
(positions, rays). An angle that ends in `_t` is that of departure, and one in `_r` that of arrival.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.learning.data.vec_env import training_default
from beam_env import Drives, Settings
from beam_env.arrays import wrap_phases
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import truth_arrays, warn_if_held_out

MAX_GIGABYTES = 16  # of all the copies that a `DriveWindows` holds
_TYPES = {"channel": np.complex64, "power": np.float32, "best": np.int64, "fix": np.float32}
# The standard deviations of the random changes to a drive.
_GAIN_SPREAD_DB = 2.5  # its power in `DriveStreams`, so that training meets other SNRs
_TURN = np.radians(12)  # the direction in which the array faces
_CARRIER_SPREAD = 0.03  # the carrier frequency, as a fraction of it
# A drive with more than so many positions is played at twice its speed with this probability.
_SHORTEST_SPED_UP = 20
_SPEED_UP_CHANCE = 0.15


def _varied_drives(drives: Drives, rng: np.random.Generator) -> Drives:
    """A random variation of each drive, in a frame in which the array faces the azimuth 0.

    A drive may be mirrored, reversed, and played at twice its speed. The array is turned, and the
    carrier is shifted, which changes the rays' phases and so their fading.
    """
    pieces = []  # the indices of each new drive's positions
    for first, end in zip(drives.bounds[:-1], drives.bounds[1:], strict=True):
        stride = 2 if end - first > _SHORTEST_SPED_UP and rng.random() < _SPEED_UP_CHANCE else 1
        pieces.append(np.arange(first, end)[:: stride * rng.choice([-1, 1])])
    samples, lengths = np.concatenate(pieces), [len(piece) for piece in pieces]
    zenith, azimuth = drives.departures(samples)
    # Each is drawn once for a drive, and repeated for its positions, to the shape (positions, 1).
    mirror = rng.choice([-1, 1], len(pieces)).repeat(lengths)[:, None]
    turn, shift = rng.normal(size=(2, len(pieces))).repeat(lengths, 1)[..., None]
    gain = drives.gain[samples]
    if drives.delay is not None and drives.frequency:
        gain = gain * np.exp(
            2j * np.pi * _CARRIER_SPREAD * shift * drives.frequency * drives.delay[samples]
        )
    # The angles of arrival and the positions, where the drives have them, are changed to match.
    optional: dict[str, Any] = {}
    if drives.zenith_r is not None and drives.azimuth_r is not None:
        from_facing = drives.azimuth_r[samples] - drives.facing_azimuth[samples][:, None]
        optional["zenith_r"] = drives.zenith_r[samples]
        optional["azimuth_r"] = wrap_phases(mirror * from_facing + _TURN * turn)
    if (places := drives.places()) is not None:
        assert drives.position is not None and drives.bs_position is not None
        ahead, left = places[samples].T
        turned = (ahead + 1j * mirror[:, 0] * left) * np.exp(1j * _TURN * turn[:, 0])
        optional["position"] = np.c_[turned.real, turned.imag, drives.position[samples, 2]]
        # The positions are now relative to the base station, which keeps only its height.
        optional["bs_position"] = drives.bs_position[samples] * [0, 0, 1]
    return Drives(
        **optional,
        frequency=drives.frequency,
        period=drives.period,
        gain=gain,
        zenith_t=zenith,
        azimuth_t=wrap_phases(mirror * azimuth + _TURN * turn),
        facing_azimuth=np.zeros(len(samples)),
        bounds=np.cumsum([0, *lengths]),
    )


def varied(settings: Settings, rng: np.random.Generator) -> Settings:
    """The same env on a random variation of its drives, or unchanged if they cannot be varied."""
    if not _can_vary(settings):
        return settings
    return dataclasses.replace(settings, rays=_varied_drives(settings.rays, rng))


def _can_vary(settings: Settings) -> bool:
    """Whether the env plays rays, without recorded handset orientations that would not follow."""
    return isinstance(settings.rays, Drives) and getattr(settings, "orientations", None) is None


class DriveWindows(torch.utils.data.Dataset):
    """A PyTorch dataset of every run of `length` successive positions along an env's drives.

    An item is a dictionary of tensors, with the true values that `beam_env.export` gives:

    - `channel`, (length, antennas), the complex channel. Measured powers and handsets have none.
    - `power`, (length, codewords), each codeword's linear power without noise.
    - `best`, (length,), the strongest codeword.
    - `fix`, (length, 2), the user's measured position in metres, if the env has `position_error_m`.

    Drives that the env sets aside as a site survey are left out.

    Args:
        env: An env, its settings or its id. An id stands for the shipped training drives.
        length: The number of positions in an item.
        augment: Whether to replace each ray-traced drive by random variations of it, which are
            mirrored, reversed, sped up, turned and moved to another carrier.
        copies: How many variations of each drive to make.
        seed: The seed of the variations, and of any blockers and position errors.

    Raises:
        ValueError: If no drive has `length` positions, or the copies need too much memory.

    Example:
        >>> import gymnasium
        >>> from agents.learning import DriveWindows
        >>> env = gymnasium.make("beam_env:SceneBeamTracking-v0", rays="validation")
        >>> windows = DriveWindows(env, length=8, augment=False)
        >>> windows[0]["channel"].shape
        torch.Size([8, 32])
    """

    def __init__(
        self, env: Any, length: int = 16, *, augment: bool = True, copies: int = 8, seed: int = 0
    ) -> None:
        settings = training_default(env, "train")
        warn_if_held_out(settings.recording)
        self.length = checks.whole("length", length, 1, 10**6)
        rng = np.random.default_rng(checks.whole("seed", seed, 0, np.inf))
        versions = [settings]
        if augment and _can_vary(settings):
            # The real numbers in one copy: at each position, the powers and a complex channel.
            # `num_angles` is the number of codewords.
            entries = len(settings.rays.gain) * (settings.num_angles + 2 * settings.num_antennas)
            max_entries = MAX_GIGABYTES * 2**30 // 4  # in single precision
            checks.whole("copies", copies, 1, max(max_entries // entries, 1))
            versions = [varied(settings, rng) for _ in range(copies)]
        parts: list[dict[str, Any]] = []
        for version in versions:
            arrays = truth_arrays(version, int(rng.integers(2**31)) if augment else seed)
            parts.append({key: values.astype(_TYPES[key]) for key, values in arrays.items()})
        self._arrays = {
            key: torch.from_numpy(np.concatenate([part[key] for part in parts])) for key in parts[0]
        }
        lengths = np.concatenate([np.diff(version.recording.bounds) for version in versions])
        positions = np.arange(lengths.sum())
        drive_ends = np.cumsum(lengths).repeat(lengths)
        self._starts = positions[positions + length <= drive_ends]
        if not len(self._starts):
            raise ValueError(
                f"No drive has {length} positions. Pass a length of at most {lengths.max()}"
            )

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> dict[str, torch.Tensor]:
        """One window, or a batch of them for an array of indices."""
        starts = np.asarray(self._starts[index])
        positions = torch.from_numpy(starts[..., None] + np.arange(self.length))
        return {key: values[positions] for key, values in self._arrays.items()}


class Stretch(NamedTuple):
    """The next few positions of every user of a `DriveStreams`.

    Attributes:
        starters: The indices of the users who have just begun a drive.
        first_best: Shape (starters,). The best codeword at that drive's first position, which is
            not played. An env tells an agent the same at a reset.
        channel: Shape (positions, users, num_antennas), the complex channels.
        power: Shape (positions, users, codewords), each codeword's linear power.
        is_playing: Shape (positions, users). It is False after a drive's end, where the other
            arrays hold zeros.
    """

    starters: Array
    first_best: Array
    channel: Array
    power: Array
    is_playing: Array


class DriveStreams:
    """A batch of users, each of whom follows one whole drive after another.

    Unlike windows of one length, this shows short drives and the ends of long ones as often as an
    env does. The drives are varied anew for each pass through them.

    Args:
        settings: The settings of an env on ray-traced drives.
        num_users: The size of the batch.
        rng: The generator of the variations and of the drives' order.
    """

    def __init__(self, settings: Settings, num_users: int, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        # Both lists hold channels and powers: those of the drives that are left in this pass, and
        # those of the rest of each user's present drive.
        self._waiting: list[tuple[Array, Array]] = []
        self._ahead: list[tuple[Array, Array]] = [(np.empty(0), np.empty(0))] * num_users

    def _next_drive(self) -> tuple[Array, Array]:
        """The channels and powers of the next drive, with a random gain on the whole of it."""
        if not self._waiting:
            version = varied(self._settings, self._rng)
            drives, truth = version.rays, truth_arrays(version, int(self._rng.integers(2**31)))
            for drive in self._rng.permutation(len(drives)):
                positions = slice(*drives.bounds[drive : drive + 2])
                gain = 10 ** (_GAIN_SPREAD_DB * self._rng.normal() / 10)
                self._waiting.append(
                    (gain**0.5 * truth["channel"][positions], gain * truth["power"][positions])
                )
        return self._waiting.pop()

    def advance(self, length: int) -> Stretch:
        """Move every user on by `length` positions. Drives begin only at a stretch's start."""
        shape = (length, len(self._ahead))
        channel = np.zeros((*shape, self._settings.num_antennas), np.complex64)
        power = np.zeros((*shape, self._settings.num_angles), np.float32)
        is_playing = np.zeros(shape, bool)
        first_best = {}
        for user, (channels, powers) in enumerate(self._ahead):
            if len(channels) <= length // 4:  # too little is left to be worth a stretch
                channels, powers = self._next_drive()
                first_best[user] = powers[0].argmax()
                channels, powers = channels[1:], powers[1:]
            count = min(length, len(channels))
            channel[:count, user] = channels[:count]
            power[:count, user] = powers[:count]
            is_playing[:count, user] = True
            self._ahead[user] = channels[length:], powers[length:]
        starters, best = np.array(list(first_best.items()), int).reshape(-1, 2).T
        return Stretch(starters, best, channel, power, is_playing)
