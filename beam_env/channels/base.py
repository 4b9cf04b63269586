"""The interfaces of channels: `Channel` for one env, and `BatchChannel` for the built-in ones."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from beam_env._kernels.blocks import aligned_zeros
from beam_env.arrays.base import AntennaArray
from beam_env.channels.blockers import BlockerOptions
from beam_env.channels.fading import FadingOptions
from beam_env.common import checks
from beam_env.common.registry import Registry
from beam_env.common.types import Array
from beam_env.motion.models import MotionModel
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock

CHANNELS = Registry("channel", "beam_env.channels")
register_channel = CHANNELS.register
ABSENT = -1  # the bin of a path that does not exist in this TTI


@dataclass(frozen=True, kw_only=True)
class ChannelOptions:
    """What a channel is told about its env."""

    array: AntennaArray
    num_angles: int
    num_ttis: int
    motions: tuple[MotionModel, ...] = ()  # one per user
    off_grid: bool = False
    fading: FadingOptions = field(default_factory=FadingOptions)
    recording: Any = None  # what to replay
    amplitude: float | None = None  # of a link budget; None scales each drive on its own
    blockers: BlockerOptions = field(default_factory=BlockerOptions)
    names_sites: bool = False  # in `info`
    own: Any = None  # the arguments that only this family of env has


class Channel:
    """The truth of one env. Subclasses write `reset`, and `step` or `rays`."""

    period: float | None = None  # seconds per TTI, for a channel that yields rays
    frequency: float | None = None  # Hz, the same

    def __init__(self, options: ChannelOptions) -> None:
        self.options = options

    def reset(self, rng: np.random.Generator) -> None:
        """Start an episode. Draw from `rng` alone, so that every agent meets the same channel."""
        raise NotImplementedError

    def step(self) -> Array:
        """The next TTI's h, (num_antennas,) complex. At `snr_db`, each entry has power 1."""
        raise NotImplementedError

    def rays(self) -> Mapping[str, Any]:
        """The next TTI's rays, as one position of a drives file: `gain`, `zenith_t`, `azimuth_t`.

        Blockers and the handset need `zenith_r` and `azimuth_r` too. The array faces along +x,
        unless there is a `facing_azimuth`.
        """
        raise NotImplementedError


class Truth(NamedTuple):
    vectors: Array  # (rows, 2, num_antennas), the planes of h / √num_antennas
    bins: Array  # (rows, num_paths), what the tracker is to find


class BatchChannel:
    """The truth of a batch, one row per user of each env. Methods work in place on `rows`."""

    replays: ClassVar[type | None] = None  # the recordings for which it is the default
    has_paths: ClassVar[bool] = False  # it fills in the bins; else they are the best codewords
    reads: ClassVar[frozenset[str]] = frozenset()  # of the options that only some channels need
    powers: Array | None = None  # (rows, codewords), in place of vectors where they were measured

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        self.options = options
        self.clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        self.last_ttis = np.full(num_rows, options.num_ttis)
        self.truth = Truth(
            aligned_zeros(num_rows, 2, options.array.num_antennas),
            np.zeros((num_rows, len(options.fading.path_powers)), np.int64),
        )
        self.labels: dict[str, Array] = {}  # further entries of `info`
        self.is_one_path = False  # so that its bin's codeword is the best
        self.samples = np.zeros(num_rows, np.int64)  # where in a recording each row is
        self.num_repeating = 0  # its samples, if each has the same vector in every episode

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        """`power` (positions, codewords) over the whole recording, and `channel` if it has one.

        data_beams: gives the phases (num_antennas, codewords). key: that of each drive's episode.
        """
        raise ValueError(
            "This env's recording holds no whole channel to export. Pass its rays to the scene env"
        )

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Start episodes, whose keys are set. Set `last_ttis` if they differ in length."""

    def surroundings(self, row: int) -> dict[str, Any]:
        """What a viewer may draw of the present TTI, beside the recording."""
        return {}

    def advance(self, rows: Array) -> None:
        """Move the clock on by a TTI, and fill in the truth."""
        raise NotImplementedError


class EachRow(BatchChannel):
    """Runs one `Channel` per row."""

    # A user's channel may read any option.
    reads = frozenset(option.name for option in fields(ChannelOptions))

    def __init__(self, factory: Any, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self.truth.bins[:] = ABSENT  # the link fills in the best codeword
        self._channels = [factory(options) for _ in range(num_rows)]
        checks.methods("channel", self._channels[0], ("reset", "step"), Channel)

    def begin(self, rows: Array, sequence: int | None) -> None:
        for row in rows:
            self._channels[row].reset(draws.generator(self.clock.keys[row], draws.MOVE))

    def advance(self, rows: Array) -> None:
        self.clock.ttis[rows] += 1
        count = self.options.array.num_antennas
        for row in rows:
            name = f"The result of {type(self._channels[row]).__name__}.step"
            vector = np.asarray(self._channels[row].step())
            parts = [checks.shaped(name, part, (count,)) for part in (vector.real, vector.imag)]
            self.truth.vectors[row] = checks.finite(name, np.array(parts)) / math.sqrt(count)


def channel_class(source: Any, recording: Any) -> type[BatchChannel]:
    """source: a name, class or factory; None picks the one that replays the recording."""
    if source is None:
        recorded = type(recording)
        source = next(c for c in CHANNELS.parts.values() if getattr(c, "replays", 0) is recorded)
    factory = CHANNELS.find(source)
    is_batch = isinstance(factory, type) and issubclass(factory, BatchChannel)
    return factory if is_batch else EachRow


def make_channel(source: Any, options: ChannelOptions, num_rows: int) -> BatchChannel:
    chosen = channel_class(source, options.recording)
    if chosen is EachRow:
        return EachRow(CHANNELS.find(source), options, num_rows)
    if chosen.replays not in (None, type(options.recording)):
        raise ValueError(f"The channel {source!r} does not suit this env. Leave out `channel`")
    return chosen(options, num_rows)
