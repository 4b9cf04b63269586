"""The feed of training drives: varied copies of an env's own, as windows or as whole drives."""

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

MAX_GIGABYTES = 16
_TYPES = {"channel": np.complex64, "power": np.float32, "best": np.int64, "fix": np.float32}
_GAIN_SPREAD_DB = 2.5  # of a streamed drive's power, so that other SNRs are familiar
_TURN = np.radians(12)  # spread of the array's facing direction
_CARRIER_SPREAD = 0.03  # relative


def _varied_drives(drives: Drives, rng: np.random.Generator) -> Drives:
    """Each drive mirrored or not, reversed or not, at its own or twice its speed, seen by a
    turned array, and on another carrier, which fades differently."""
    pieces = []
    for first, end in zip(drives.bounds[:-1], drives.bounds[1:], strict=True):
        stride = 2 if end - first > 20 and rng.random() < 0.15 else 1
        pieces.append(np.arange(first, end)[:: stride * rng.choice([-1, 1])])
    samples, lengths = np.concatenate(pieces), [len(piece) for piece in pieces]
    zenith, azimuth = drives.departures(samples)
    mirror, turn, shift = (
        draws.repeat(lengths)[:, None]
        for draws in (rng.choice([-1, 1], len(pieces)), *rng.normal(size=(2, len(pieces))))
    )
    gain = drives.gain[samples]
    if drives.delay is not None and drives.frequency:
        gain = gain * np.exp(
            2j * np.pi * _CARRIER_SPREAD * shift * drives.frequency * drives.delay[samples]
        )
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
    """The same env on other drives that are still physical. Only ray-traced ones can be varied."""
    if not _can_vary(settings):
        return settings
    return dataclasses.replace(settings, rays=_varied_drives(settings.rays, rng))


def _can_vary(settings: Settings) -> bool:
    """Recorded orientations belong to the positions as they are."""
    return isinstance(settings.rays, Drives) and getattr(settings, "orientations", None) is None


class DriveWindows(torch.utils.data.Dataset):
    """Every run of `length` successive positions of an env's drives.

    An item holds, as `beam_env.export` gives them, `channel` (length, antennas), `power`
    (length, codewords) and `best` (length,). Measured powers and handsets have no `channel`.
    With `position_error_m` it also holds `fix` (length, 2). A survey's drives are left out.

    env: an env, its settings or its id, which stands for the shipped training drives.
    augment: whether to use `copies` versions of each ray-traced drive, each mirrored, reversed,
    sped up, turned and moved to another carrier at random, in place of the drive as it is.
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
            entries = len(settings.rays.gain) * (settings.num_angles + 2 * settings.num_antennas)
            checks.whole("copies", copies, 1, max(MAX_GIGABYTES * 2**28 // entries, 1))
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
        self._starts = positions[positions + length <= np.cumsum(lengths).repeat(lengths)]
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
    """The next positions of every user."""

    starters: Array  # the users who have just begun a drive
    first_best: Array  # (starters,), the best beam at its first position, which is not played
    channel: Array  # (positions, users, num_antennas)
    power: Array  # (positions, users, codewords)
    is_playing: Array  # (positions, users); false after a drive's end


class DriveStreams:
    """Unlike windows of one length, these show short drives and the ends of long ones as often
    as an env does. The drives are varied anew for each pass."""

    def __init__(self, settings: Settings, num_users: int, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._waiting: list[tuple[Array, Array]] = []
        self._ahead: list[tuple[Array, Array]] = [(np.empty(0), np.empty(0))] * num_users

    def _next_drive(self) -> tuple[Array, Array]:
        if not self._waiting:
            version = varied(self._settings, self._rng)
            drives, truth = version.rays, truth_arrays(version, int(self._rng.integers(2**31)))
            for drive in self._rng.permutation(len(drives)):
                own = slice(*drives.bounds[drive : drive + 2])
                gain = 10 ** (_GAIN_SPREAD_DB * self._rng.normal() / 10)
                self._waiting.append(
                    (gain**0.5 * truth["channel"][own], gain * truth["power"][own])
                )
        return self._waiting.pop()

    def advance(self, length: int) -> Stretch:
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
