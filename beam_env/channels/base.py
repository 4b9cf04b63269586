"""The interfaces of channels, which give the true state of the radio link in each time slot (TTI).

Users subclass `Channel`, which serves one env in plain NumPy. The built-in channels subclass
`BatchChannel`, which serves a whole batch. A *row* of the batch is one user of one env.
`ChannelPerRow` adapts the first interface to the second, and `make_channel` builds whichever an env
asks for.

A *recording* is data that a channel replays. It consists of *sequences* of samples, with one sample
for each TTI. A sequence of ray-traced samples along a user's trajectory is called a *drive*.

An episode's *key* is a random 64-bit number that the env draws at each reset. All the episode's
random draws are derived from it. A *codeword* is a beam of the codebook, and the *link* is the
object that sends beams through the channel.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, TypeVar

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

# The channels by name. The arguments are their noun in messages, and the built-in ones' package.
CHANNELS = Registry("channel", "beam_env.channels")
ABSENT = -1  # The index of a path, or of a best beam, that does not exist in this TTI.

_Factory = TypeVar("_Factory")


def register_channel(name: str) -> Callable[[_Factory], _Factory]:
    """Give a channel a short name, which an env's argument `channel` then accepts.

    Args:
        name: The new name. It must differ from those of the built-in channels.

    Returns:
        A decorator for a subclass of `Channel`, or for a function that makes a channel from its
        `ChannelOptions`. The decorator returns its argument unchanged.
    """
    return CHANNELS.register(name)


@dataclass(frozen=True, kw_only=True)
class ChannelOptions:
    """What a channel is told about its env. The env makes these options from its arguments.

    Attributes:
        array: The base station's true antenna array. `array.responses(zenith, azimuth)` gives its
            complex response to a ray, and `array.num_antennas` its size.
        num_angles: The number of bins in the grid of angles, which is also that of the codewords.
        num_ttis: The number of time slots in an episode, unless a recording sets it.
        motions: The model that moves the angle, for each user.
        off_grid: Whether an angle may lie anywhere within its bin, and not only at the centre.
        fading: The paths' mean powers, and how their gains fade and are blocked.
        recording: The drives, rays, angles or powers to replay. It is None if there are none.
        amplitude: The factor by which the link budget scales the rays' gains. Without a link budget
            it is None, and each drive is scaled so that its strongest ray has a mean power of 1.
        blockers: The people and vehicles that pass close to the user.
        names_sites: Whether `info` gets the key "site", the number of the episode's base station.
        own: A record of the arguments that only this kind of env has, such as the handset's
            `turn_deg_per_s` or the prediction env's `history`.
    """

    array: AntennaArray
    num_angles: int
    num_ttis: int
    motions: tuple[MotionModel, ...] = ()
    off_grid: bool = False
    fading: FadingOptions = field(default_factory=FadingOptions)
    recording: Any = None
    amplitude: float | None = None
    blockers: BlockerOptions = field(default_factory=BlockerOptions)
    names_sites: bool = False
    own: Any = None  # Its readers state its fields: see `TurningArguments` and `WindowArguments`.


class Channel:
    """The base class of a user's own channel, which serves one env.

    A subclass writes `reset`, and either `step` or `rays`. Pass the class, not an instance, as the
    env's argument `channel`.

    Args:
        options: What the env tells its channel. It is kept as `self.options`.

    Attributes:
        period: The seconds from one time slot (TTI) to the next. Set it if you write `rays`.
        frequency: The carrier frequency in Hz. Set it if you write `rays`.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> import beam_env
        >>> class Parked(beam_env.Channel):
        ...     def reset(self, rng):
        ...         self.azimuth = rng.uniform(-0.8, 0.8)
        ...
        ...     def step(self):
        ...         return self.options.array.responses(np.pi / 2, self.azimuth)
        >>> env = gymnasium.make("beam_env:SceneBeamTracking-v0", channel=Parked, num_ttis=50)
    """

    period: float | None = None
    frequency: float | None = None

    def __init__(self, options: ChannelOptions) -> None:
        self.options = options

    def reset(self, rng: np.random.Generator) -> None:
        """Start an episode.

        Args:
            rng: The episode's random generator. Draw from nothing else, so that every agent meets
                the same channel on the same seed.
        """
        raise NotImplementedError

    def step(self) -> Array:
        """Move on to the next TTI, and return its channel vector h.

        Returns:
            Shape (num_antennas,), complex. An entry of power 1 has the SNR that `snr_db` sets.
        """
        raise NotImplementedError

    def rays(self) -> Mapping[str, Any]:
        """Move on to the next TTI, and return its rays. The env then applies its own array.

        Returns:
            A dictionary with one position of a drives file. `gain` holds each ray's complex gain,
            and `zenith_t` and `azimuth_t` its angles of departure in radians. Blockers and the
            handset env also need the angles of arrival, `zenith_r` and `azimuth_r`. The array faces
            along +x, unless `facing_azimuth` says otherwise.
        """
        raise NotImplementedError


class Truth(NamedTuple):
    """The true state of a batch in the present TTI. Its arrays are overwritten in each TTI.

    Attributes:
        vectors: Shape (rows, 2, num_antennas). The real and imaginary parts of the channel vector
            h, over √num_antennas.
        bins: Shape (rows, num_paths). What the tracker should find: each path's angle bin, or the
            best codeword if the channel has no distinct paths. `ABSENT` means that there is none.
    """

    vectors: Array
    bins: Array


class BatchChannel:
    """The base class of the built-in channels, which serve a whole batch.

    Methods take `rows`, the indices of the rows to work on, and change the attributes in place.

    Args:
        options: What the env tells its channel.
        num_rows: The number of envs, times the users of each.

    Attributes:
        replays: The class of recording for which this channel is the default. With None, it is used
            only when asked for by name.
        has_paths: Whether the channel fills in `truth.bins`. If not, the link puts the best
            codeword there.
        reads: The optional fields of `ChannelOptions` that it uses. The env warns of an argument
            that has no effect because the channel ignores it.
        powers: Shape (rows, codewords). Each codeword's linear power, for a channel that gives
            those in place of `truth.vectors`. Otherwise it is None.
        clock: Each row's present TTI, and the key from which its random draws are derived.
        last_ttis: Shape (rows,). The TTI with which each row's episode ends.
        truth: The state of the present TTI.
        labels: Further entries for the env's `info`, each of shape (rows,).
        is_one_path: Whether there is a single path, so that its bin's codeword is the best.
        samples: Shape (rows,). Each row's present index in the recording.
        num_repeating: The number of samples in the recording, if each has the same channel vector
            in every episode, and otherwise 0. The link can then remember their best codewords.
    """

    replays: ClassVar[type | None] = None
    has_paths: ClassVar[bool] = False
    reads: ClassVar[frozenset[str]] = frozenset()
    powers: Array | None = None

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        self.options = options
        self.clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        self.last_ttis = np.full(num_rows, options.num_ttis)
        self.truth = Truth(
            aligned_zeros(num_rows, 2, options.array.num_antennas),
            np.zeros((num_rows, len(options.fading.path_powers)), np.int64),
        )
        self.labels: dict[str, Array] = {}
        self.is_one_path = False
        self.samples = np.zeros(num_rows, np.int64)
        self.num_repeating = 0

    @classmethod
    def recorded(
        cls, options: ChannelOptions, data_beams: Callable[[], Array], key: np.uint64
    ) -> dict[str, Array]:
        """Compute the truth at every sample of the recording, for `beam_env.export`.

        Args:
            options: What the env tells its channel.
            data_beams: A function that returns the codewords' phases, (num_antennas, codewords). A
                channel without channel vectors does not call it.
            key: The episode key from which each sequence's random effects, such as blockers, are
                drawn.

        Returns:
            "power", the linear powers of shape (samples, codewords). If the channel has vectors,
            also "channel", complex and of shape (samples, num_antennas).

        Raises:
            ValueError: If this kind of channel cannot be exported.
        """
        raise ValueError(
            "This env's recording holds no whole channel to export. Pass its rays to the scene env"
        )

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Start new episodes, and set `last_ttis` if those differ in length.

        Args:
            rows: The rows that start. Their keys in `clock` are set, and their TTIs are 0.
            sequence: The index of the recording's sequence to play, or None to draw one.
        """

    def surroundings(self, row: int) -> dict[str, Any]:
        """Return what a viewer may draw of one row's present TTI, beyond the recording itself."""
        return {}

    def advance(self, rows: Array) -> None:
        """Move these rows' clocks on by one TTI, and fill in their truth."""
        raise NotImplementedError


class ChannelPerRow(BatchChannel):
    """Runs a user's `Channel` as a batch, with one instance for each row.

    Args:
        factory: The user's class, or a function that makes a channel from the options.
        options: What the env tells its channel.
        num_rows: The number of rows in the batch.
    """

    # A user's channel may read any option.
    reads = frozenset(option.name for option in fields(ChannelOptions))

    def __init__(self, factory: Any, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self.truth.bins[:] = ABSENT  # The link fills in the best codeword.
        self._channels = [factory(options) for _ in range(num_rows)]
        checks.methods("channel", self._channels[0], ("reset", "step"), Channel)

    def begin(self, rows: Array, sequence: int | None) -> None:
        """Reset these rows' channels. A user's channel replays nothing, so `sequence` is unused."""
        for row in rows:
            # The generator is seeded by the row's episode key. `MOVE` names the purpose of its
            # draws.
            self._channels[row].reset(draws.generator(self.clock.keys[row], draws.MOVE))

    def advance(self, rows: Array) -> None:
        """Step these rows' channels, and check and store the channel vector that each returns."""
        self.clock.ttis[rows] += 1
        num_antennas = self.options.array.num_antennas
        for row in rows:
            name = f"The result of {type(self._channels[row]).__name__}.step"
            vector = np.asarray(self._channels[row].step())
            real = checks.shaped(name, vector.real, (num_antennas,))
            imag = checks.shaped(name, vector.imag, (num_antennas,))
            parts = checks.finite(name, np.array([real, imag]))
            self.truth.vectors[row] = parts / math.sqrt(num_antennas)


def channel_class(source: Any, recording: Any) -> type[BatchChannel]:
    """Return the class that will run an env's channel.

    Args:
        source: The env's argument `channel`: a name, a class or a factory. None picks the built-in
            channel that replays this kind of recording.
        recording: The env's recording, or None if it has none.

    Returns:
        The class itself if it is a `BatchChannel`, and otherwise `ChannelPerRow`.
    """
    if source is None:
        source = next(
            channel
            for channel in CHANNELS.parts.values()
            if getattr(channel, "replays", None) in type(recording).__mro__
        )
    factory = CHANNELS.find(source)
    is_batch = isinstance(factory, type) and issubclass(factory, BatchChannel)
    return factory if is_batch else ChannelPerRow


def make_channel(source: Any, options: ChannelOptions, num_rows: int) -> BatchChannel:
    """Build the channel of a batch.

    Args:
        source: The env's argument `channel`, as for `channel_class`.
        options: What the env tells its channel.
        num_rows: The number of envs, times the users of each.

    Returns:
        A channel whose episodes have not yet begun.

    Raises:
        ValueError: If the channel replays another kind of recording than the env has.
    """
    chosen = channel_class(source, options.recording)
    if chosen is ChannelPerRow:
        return ChannelPerRow(CHANNELS.find(source), options, num_rows)
    if chosen.replays not in (None, *type(options.recording).__mro__):
        raise ValueError(f"The channel {source!r} does not suit this env. Leave out `channel`")
    return chosen(options, num_rows)
