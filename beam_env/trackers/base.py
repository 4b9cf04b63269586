"""The interfaces of trackers: `Tracker` for a user's own, and `BatchTracker` for the built-in ones.

A tracker turns measurements into a belief, which is a probability distribution over the user's
angle, and picks the data beam, which is the codeword that serves the user. In each time slot (TTI)
it holds a prior, updates that to a posterior with the slot's measurement, and predicts the next
slot's prior. The agent sees the prior, and chooses the beams of the next measurement.

A measurement is of one of two kinds. Pilots are beams of any phases, which each give a complex
sample. Probes are codewords, which each give a power. A bin is a point of the grid of angles, and
has the same index as the codeword that points at it. A row is one user of one env in a batch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeVar

import numpy as np

from beam_env._kernels.blocks import aligned_zeros
from beam_env.arrays.base import AntennaArray
from beam_env.common import checks
from beam_env.common.registry import Registry
from beam_env.common.types import Array
from beam_env.motion.models import MotionModel
from beam_env.numerics import draws
from beam_env.theory.hypotheses import Hypotheses

TRACKERS = Registry("estimator", "beam_env.trackers")
_Factory = TypeVar("_Factory")


def register_tracker(name: str) -> Callable[[_Factory], _Factory]:
    """Give a tracker a short name, which an env's argument `estimator` then accepts.

    Args:
        name: The new name. It must differ from those of the built-in trackers.

    Returns:
        A decorator for a subclass of `Tracker`, or for a function that makes a tracker from its
        `TrackerOptions`. The decorator returns its argument unchanged.
    """
    return TRACKERS.register(name)


@dataclass(frozen=True, kw_only=True)
class TrackerOptions:
    """What a tracker is told about its env. None of it reveals the true channel of an episode.

    The env makes these options and passes them to the tracker's constructor. A TTI is a time slot.

    Attributes:
        array: The antenna array that the tracker assumes. `array.codebook` holds the codewords'
            phases in radians, with the shape (num_antennas, num_angles).
        num_angles: The number of codewords, which is also the number of bins in a belief.
        num_beams: The number of pilots or probes in each TTI, or with `variable_pilots`, the most.
        snrs: Each user's SNR at one antenna, as a linear ratio. A pilot's noise has the variance 1
            / SNR.
        motions: The motion model that the tracker should assume for each user.
        jump_probability: The probability per TTI that the angle jumps to a uniformly drawn bin,
            which the tracker should assume in addition to the motion model.
        learns_motion: Whether the tracker should learn the motion model as it runs, which the env
            argument `motion_model="online"` asks for.
        path_powers: The mean power of each propagation path, as a linear factor on the SNR.
        phase_bits: The resolution of the phase shifters in bits, or None for continuous phases.
        num_particles: The number of particles of the particle filter.
        num_survivors: The number of partial solutions that successive cancellation keeps after each
            path.
        model: The env's fitted model, or None. It is a `PowerModel` if the env measures powers, and
            otherwise a `DriveModel`.
        has_link_budget: Whether the channel's scale comes from a transmit power, so that a ray may
            be far stronger than the SNR suggests.
        hears_powers: Whether the measurements are powers of codewords, and not complex samples.
        rounds_reports: Whether those powers are rounded, as 5G NR rounds its reports of RSRP.
        delay: The number of TTIs by which a report of powers is out of date when it is used.
        period_s: The length of a TTI in seconds, or None unless ray-traced drives state it.
    """

    array: AntennaArray
    num_angles: int
    num_beams: int
    snrs: tuple[float, ...]
    motions: tuple[MotionModel, ...] = ()
    jump_probability: float = 0.0
    learns_motion: bool = False
    path_powers: tuple[float, ...] = (1.0,)
    phase_bits: int | None = None
    num_particles: int = 1000
    num_survivors: int = 32
    model: Any = None
    has_link_budget: bool = False
    hears_powers: bool = False
    rounds_reports: bool = False
    delay: int = 0
    period_s: float | None = None

    @property
    def snr(self) -> float:
        """The first user's SNR at one antenna, as a linear ratio."""
        return self.snrs[0]


class Tracker:
    """The base class for a tracker of your own, which holds the belief of one user in one env.

    Write `reset`, `predict` and `update`, and pass the class to an env as `estimator`. The env
    calls `reset` at the start of an episode, and then `predict` and `update` in turn, once each per
    time slot (TTI).

    A belief is an array of weights over the codewords, with the shape (num_angles,), or (num_paths,
    num_angles) if the env has several paths. The weights must not be negative or all zero. The env
    normalises them.

    Args:
        options: What the env tells its tracker. It is kept as `self.options`.

    Example:
        This tracker ignores the pilots, and keeps the first beam.

        >>> import gymnasium
        >>> import beam_env
        >>> class Stubborn(beam_env.Tracker):
        ...     def reset(self, posterior, rng):
        ...         self.belief = posterior
        ...
        ...     def predict(self):
        ...         return self.belief
        ...
        ...     def update(self, beams, measurement):
        ...         return self.belief
        >>> env = gymnasium.make("beam_env:BeamTracking-v0", estimator=Stubborn)
        >>> prior, info = env.reset(seed=0)
        >>> bool(prior.argmax() == info["true_index"])
        True
    """

    def __init__(self, options: TrackerOptions) -> None:
        self.options = options

    def reset(self, posterior: Array, rng: np.random.Generator) -> None:
        """Start an episode.

        Args:
            posterior: The belief of the first TTI. It is 1 at the best codeword if that is known,
                and flat otherwise.
            rng: The generator for the tracker's random draws, which follows the env's seed.
        """
        raise NotImplementedError

    def predict(self) -> Array:
        """Carry the belief one TTI forward.

        Returns:
            The prior of the next TTI, which the agent will see.
        """
        raise NotImplementedError

    def update(self, beams: Array, measurement: Array) -> Array:
        """Take in the measurement of one TTI.

        If the env measures powers, an episode's first call has a sweep over all the codewords.
        With `variable_pilots`, the arrays hold only the beams that were sent. If there are none,
        the arrays are empty, and the posterior should be the prior.

        Args:
            beams: The pilots' complex weights F, with the shape (num_antennas, num_beams) and
                columns of unit norm. If the env measures powers, the indices of the probed
                codewords, with the shape (num_beams,).
            measurement: The complex samples y = Fᴴh + noise for the channel h, with the shape
                (num_beams,). If the env measures powers, the probes' linear powers, with NaN for a
                missing report.

        Returns:
            The posterior of this TTI.
        """
        raise NotImplementedError

    def estimate(self, posterior: Array) -> Any:
        """Choose the data beam. Override this to choose another one than the posterior's peak.

        Args:
            posterior: The result of `update`, normalised.

        Returns:
            The index of the codeword that carries the data, or with several paths, one index for
            each path.
        """
        return posterior.argmax(-1)


class BatchTracker:
    """The base class of the built-in trackers, which hold the beliefs of a whole batch.

    An episode starts with `know` or `acquire`, followed by `begin`. Each later TTI is one call of
    `step`. A subclass has to write only `infer` and `predict`.

    The methods change the three arrays below in place, and share these arguments:

    - `rows` holds the indices of the rows to work on. All other arrays cover the whole batch.
    - `sounding` holds a TTI's beams and their measurement. It is a `Sounding` for pilots, and a
      `Probing` for probes. Both give a row's beams as `sent(row)`, and its results as
      `measurement[row]`, in the forms that `Tracker.update` takes. The number of beams may
      change from call to call. It may be 0, and the belief then stays the prior.
    - `keys` holds each row's 64-bit seed for the episode, from which any random draws follow.

    Attributes:
        priors: The belief before the next TTI's measurement, (num_rows, *belief_shape).
        posterior: The belief after the last measurement, (num_rows, num_paths, num_angles).
        estimate: The estimated bin of each path, (num_rows, num_paths).
    """

    # The kinds of measurement that the tracker accepts: "pilots", "powers" or both.
    hears: ClassVar[tuple[str, ...]] = ("pilots",)
    # Whether it can track more than one propagation path.
    follows_several_paths: ClassVar[bool] = False
    # Whether it needs an ideal uniform linear array.
    needs_line: ClassVar[bool] = False
    # Whether `infer` may be called several times in a TTI, to give feedback after each pilot.
    can_peek: ClassVar[bool] = False
    # Whether its posterior means anything. If not, the env leaves it out of `info`.
    has_belief: ClassVar[bool] = True
    # Whether top-K accuracy may rank the other beams by their measured strength when the
    # posterior has all its mass on one beam.
    ranks_probes: ClassVar[bool] = False
    # Whether it is an oracle, which is given the true bins in place of a measurement.
    is_told: ClassVar[bool] = False
    # The floating-point type of `priors`.
    precision: ClassVar[type] = float
    # The optional fields of `TrackerOptions` that it uses, and "grid" if it uses the array's grid
    # of directions. From these, the env finds the arguments that would have no effect.
    reads: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        self.options = options
        self.priors = aligned_zeros(num_rows, *self.belief_shape(options), dtype=self.precision)
        self.posterior = aligned_zeros(num_rows, len(options.path_powers), options.num_angles)
        self.estimate = np.zeros(self.posterior.shape[:2], np.int64)

    @classmethod
    def variant(cls, options: TrackerOptions) -> type["BatchTracker"]:
        """Return the class to build for these options, so that one name can stand for several."""
        return cls

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why the tracker cannot run with these options, or None if it can.

        The reason is the rest of a sentence that begins with the tracker's name.
        """
        measured = "powers" if options.hears_powers else "pilots"
        if measured not in cls.hears:
            return f"needs {cls.hears[0]}, which this env does not measure. Leave out `estimator`"
        if len(options.path_powers) > 1 and not cls.follows_several_paths:
            return "follows one path. Use sic, joint or omp"
        if cls.needs_line and not options.array.is_line:
            return "needs an ideal line array. Use drive or omp"
        if options.learns_motion:
            return "learns no motion: motion_model='online' needs one path and the map estimator"
        return None

    @classmethod
    def belief_shape(cls, options: TrackerOptions) -> tuple[int, int]:
        """Return the shape of one row's prior."""
        return len(options.path_powers), options.num_angles

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row, for the env's check of memory."""
        return 4 * math.prod(cls.belief_shape(options))  # two beliefs, and room to work on them

    @classmethod
    def angle_priors(cls, options: TrackerOptions, beliefs: Array) -> Array:
        """Reduce beliefs (..., *belief_shape) to priors over bins (..., num_paths, num_angles)."""
        return beliefs

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses | None:
        """Return its model of the measurement and of each data beam's loss, if it offers one.

        Agents that optimise their pilots read this model.
        """
        return None

    def forget(self, rows: Array) -> None:
        """Drop whatever was learned in earlier episodes."""

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Start episodes from the true bins (num_rows, num_paths), where −1 means unknown."""
        known = bins[rows, :, None]
        flat = 1 / self.options.num_angles
        self.posterior[rows] = np.where(
            known < 0, flat, known == np.arange(self.options.num_angles)
        )
        self.estimate[rows] = bins[rows]

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        """Start episodes from a flat belief and `sweep`, a sounding that covers all directions."""
        self.know(rows, np.full_like(self.estimate, -1), keys)
        self.predict(rows)
        self.infer(rows, sweep)

    def begin(self, rows: Array) -> None:
        """Set the prior of an episode's second TTI, after `know` or `acquire`."""
        self.predict(rows)

    def infer(self, rows: Array, sounding: Any) -> None:
        """Set the posterior and the estimate from the prior and a TTI's measurement."""
        raise NotImplementedError

    def _keep_prior(self, rows: Array) -> None:
        """Do `infer` for a TTI without a measurement, in a tracker whose priors are over bins."""
        priors, last = self.priors[rows], np.maximum(self.estimate[rows], 0)
        self.posterior[rows] = priors
        # A flat prior gives no reason to leave the last data beam.
        is_likeliest = np.take_along_axis(priors, last[..., None], 2)[..., 0] == priors.max(2)
        self.estimate[rows] = np.where(is_likeliest, last, priors.argmax(2))

    def predict(self, rows: Array) -> None:
        """Set the next TTI's prior from the posterior."""
        raise NotImplementedError

    def step(self, rows: Array, sounding: Any) -> Array:
        """Run one TTI: update the belief with the measurement, and predict the next prior.

        Returns:
            Codewords (num_rows, num_paths), whose first column is each row's data beam.
        """
        self.infer(rows, sounding)
        self.predict(rows)
        return self.estimate

    def tell(self, rows: Array, bins: Array) -> Array:
        """Run one TTI of an oracle, from the true bins (num_rows, num_paths). See `step`."""
        raise NotImplementedError

    def told_choices(self) -> Array | None:
        """Return an oracle's candidate codewords (num_rows, candidates) after `tell`, or None.

        If there are candidates, the env finds the best of them and passes it to `know`.
        """
        return None

    def told_data_beam(self, best: Array) -> Array:
        """Return an oracle's data beams after `tell` in an env with several paths.

        Args:
            best: Each row's best codeword for the true channel, in the first column.
        """
        return self.estimate

    def data_beam(self, rows: Array, sounding: Any) -> Array:
        """Return the data beams after `infer`, in the form in which `step` returns them."""
        return self.estimate


class PerRowTracker(BatchTracker):
    """Runs a user's `Tracker` in a batch, with one instance per row, and checks its results."""

    hears = ("pilots", "powers")
    follows_several_paths = True
    ranks_probes = True
    # A user's tracker may read any option.
    reads = frozenset({"grid", *(option.name for option in fields(TrackerOptions))})

    def __init__(self, factory: Any, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._trackers = [factory(options) for _ in range(num_rows)]
        checks.methods("tracker", self._trackers[0], ("reset", "update", "predict"), Tracker)
        # A user's belief has an axis of paths only if there are several.
        num_paths = len(options.path_powers)
        self._shape = (num_paths, options.num_angles) if num_paths > 1 else (options.num_angles,)

    def _checked(self, row: int, method: str, weights: Any) -> Array:
        """Check the belief that a method of the user's tracker returned, and normalise it."""
        name = f"The result of {type(self._trackers[row]).__name__}.{method}"
        weights = checks.finite(name, checks.shaped(name, weights, self._shape))
        if weights.min() < 0 or weights.sum(-1).min() <= 0:
            raise ValueError(f"{name} must be weights that are not negative, and not all zero")
        return weights / weights.sum(-1, keepdims=True)

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Reset each row's tracker with the belief that the true `bins` give, and a generator."""
        super().know(rows, bins, keys)
        for row in rows:
            # `PARTICLES` names the random stream for any tracker's own draws.
            rng = draws.generator(keys[row], draws.PARTICLES)
            self._trackers[row].reset(self.posterior[row].reshape(self._shape).copy(), rng)

    def infer(self, rows: Array, sounding: Any) -> None:
        """Pass each row's measurement to its tracker's `update`, and store the results."""
        for row in rows:
            tracker = self._trackers[row]
            weights = tracker.update(sounding.sent(row), sounding.measurement[row].copy())
            posterior = self._checked(row, "update", weights)
            self.posterior[row] = posterior
            # A class that does not derive from `Tracker` need not have the method `estimate`.
            if isinstance(tracker, Tracker):
                estimate = tracker.estimate(posterior)
            else:
                estimate = posterior.argmax(-1)
            self.estimate[row] = [
                checks.whole("The tracker's estimate", codeword, 0, self.options.num_angles - 1)
                for codeword in np.ravel(estimate).tolist()
            ]

    def predict(self, rows: Array) -> None:
        """Store the normalised result of each row's `predict` as its next prior."""
        for row in rows:
            self.priors[row] = self._checked(row, "predict", self._trackers[row].predict())


def tracker_class(source: Any, options: TrackerOptions) -> type[BatchTracker]:
    """Find the class that runs a tracker in a batch.

    Args:
        source: The env argument `estimator`: a registered name, a class, a factory, or a string
            "module:factory".
        options: What the env tells its tracker.

    Returns:
        The class of a built-in tracker, or `PerRowTracker` for a user's own.
    """
    factory = TRACKERS.find(source)
    is_batch = isinstance(factory, type) and issubclass(factory, BatchTracker)
    return factory.variant(options) if is_batch else PerRowTracker


def make_tracker(source: Any, options: TrackerOptions, num_rows: int) -> BatchTracker:
    """Build a tracker for a batch.

    Args:
        source: The env argument `estimator`, as for `tracker_class`.
        options: What the env tells its tracker.
        num_rows: The number of envs times the number of users in each.

    Returns:
        The tracker, whose episodes have yet to be started.
    """
    chosen = tracker_class(source, options)
    if chosen is PerRowTracker:
        return PerRowTracker(TRACKERS.find(source), options, num_rows)
    return chosen(options, num_rows)
