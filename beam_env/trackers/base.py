"""The interfaces of trackers: `Tracker` for one env, and `BatchTracker` for the built-in ones."""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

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
register_tracker = TRACKERS.register


@dataclass(frozen=True, kw_only=True)
class TrackerOptions:
    """What a tracker is told about its env. None of it is the truth of an episode."""

    array: AntennaArray
    num_angles: int  # the array's codewords, or the beams of measured powers
    num_beams: int
    snrs: tuple[float, ...]  # linear, one per user
    motions: tuple[MotionModel, ...] = ()  # one per user
    jump_probability: float = 0.0
    learns_motion: bool = False
    path_powers: tuple[float, ...] = (1.0,)
    phase_bits: int | None = None
    num_particles: int = 1000
    num_survivors: int = 32
    model: Any = None  # what `beam-env fit` made for this tracker
    has_link_budget: bool = False  # so that levels may lie far above 1
    hears_powers: bool = False  # of codewords, instead of complex pilots
    rounds_reports: bool = False  # of powers, as RSRP is
    delay: int = 0  # TTIs from a probe to the use of its estimate
    period_s: float | None = None  # of a TTI, where the drives state it

    @property
    def snr(self) -> float:
        return self.snrs[0]


class Tracker:
    """The belief of one env. Subclasses write `reset`, `update` and `predict`.

    Beliefs are (num_angles,) weights, which the env normalises; (num_paths, num_angles) for
    several paths.
    """

    def __init__(self, options: TrackerOptions) -> None:
        self.options = options

    def reset(self, posterior: Array, rng: np.random.Generator) -> None:
        """Start from the first TTI's belief: 1 at the known bin, or flat if none is known."""
        raise NotImplementedError

    def predict(self) -> Array:
        """Move on by a TTI, and return the prior that the agent will see."""
        raise NotImplementedError

    def update(self, beams: Array, measurement: Array) -> Array:
        """Return the posterior, given F (num_antennas, num_beams) and y = Fᴴh + noise.

        In the selection env, they are the probed codewords and their linear powers.
        """
        raise NotImplementedError

    def estimate(self, posterior: Array) -> Any:
        """The bin of the data beam, or of each path."""
        return posterior.argmax(-1)


class BatchTracker:
    """The beliefs of a batch, one row per user of each env. Methods work in place on `rows`."""

    hears: ClassVar[tuple[str, ...]] = ("pilots",)  # or "powers"
    follows_several_paths: ClassVar[bool] = False
    needs_line: ClassVar[bool] = False
    can_peek: ClassVar[bool] = False  # `infer` changes nothing but the posterior and estimate
    has_belief: ClassVar[bool] = True  # else `info` has no posterior
    ranks_probes: ClassVar[bool] = False  # where it names one beam, the strongest probes come next
    is_told: ClassVar[bool] = False  # the truth, in place of pilots
    precision: ClassVar[type] = float  # of the priors
    # Which of the options that only some trackers need it uses; "grid" is the array's.
    reads: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        self.options = options
        # Those of the next TTI.
        self.priors = aligned_zeros(num_rows, *self.belief_shape(options), dtype=self.precision)
        self.posterior = aligned_zeros(num_rows, len(options.path_powers), options.num_angles)
        self.estimate = np.zeros(self.posterior.shape[:2], np.int64)

    @classmethod
    def variant(cls, options: TrackerOptions) -> type["BatchTracker"]:
        """The class that does this one's job for these options."""
        return cls

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Why it cannot run with these options, to follow its name."""
        if ("powers" if options.hears_powers else "pilots") not in cls.hears:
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
        return len(options.path_powers), options.num_angles

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Roughly how many numbers it keeps per row."""
        return 4 * math.prod(cls.belief_shape(options))

    @classmethod
    def angle_priors(cls, options: TrackerOptions, beliefs: Array) -> Array:
        """From beliefs (..., *belief_shape) to priors (..., num_paths, num_angles)."""
        return beliefs

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses | None:
        """Its model of the pilots and of the data beam's loss, for designers."""
        return None

    def forget(self, rows: Array) -> None:
        """Drop whatever was learned in earlier episodes."""

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Start episodes from known bins. A negative one is unknown."""
        known = bins[rows, :, None]
        flat = 1 / self.options.num_angles
        self.posterior[rows] = np.where(
            known < 0, flat, known == np.arange(self.options.num_angles)
        )
        self.estimate[rows] = bins[rows]

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        """Start episodes from a sweep, with no prior."""
        self.know(rows, np.full_like(self.estimate, -1), keys)
        self.predict(rows)
        self.infer(rows, sweep)

    def begin(self, rows: Array) -> None:
        """Work out the second TTI's prior."""
        self.predict(rows)

    def infer(self, rows: Array, sounding: Any) -> None:
        """Set the posterior and the estimate."""
        raise NotImplementedError

    def predict(self, rows: Array) -> None:
        """Set the priors."""
        raise NotImplementedError

    def step(self, rows: Array, sounding: Any) -> Array:
        """One TTI. The first column of the result is each data beam's codeword."""
        self.infer(rows, sounding)
        self.predict(rows)
        return self.estimate

    def tell(self, rows: Array, bins: Array) -> Array:
        """`step` for a tracker that `is_told`."""
        raise NotImplementedError

    def told_choices(self) -> Array | None:
        """After `tell`: codewords (rows, choices) of which it is to be given the best, if any."""
        return None

    def told_data_beam(self, best: Array) -> Array:
        """After `tell` of several paths, given each row's best codeword."""
        return self.estimate

    def data_beam(self, rows: Array, sounding: Any) -> Array:
        return self.estimate


class EachRow(BatchTracker):
    """Runs one `Tracker` per row."""

    hears, follows_several_paths = ("pilots", "powers"), True
    ranks_probes = True
    # A user's tracker may read any option.
    reads = frozenset({"grid", *(option.name for option in fields(TrackerOptions))})

    def __init__(self, factory: Any, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        self._trackers = [factory(options) for _ in range(num_rows)]
        checks.methods("tracker", self._trackers[0], ("reset", "update", "predict"), Tracker)
        self._shape = self.posterior.shape[1 if len(options.path_powers) > 1 else 2 :]

    def _checked(self, row: int, method: str, weights: Any) -> Array:
        name = f"The result of {type(self._trackers[row]).__name__}.{method}"
        weights = checks.finite(name, checks.shaped(name, weights, self._shape))
        if weights.min() < 0 or weights.sum(-1).min() <= 0:
            raise ValueError(f"{name} must be weights that are not negative, and not all zero")
        return weights / weights.sum(-1, keepdims=True)

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        for row in rows:
            rng = draws.generator(keys[row], draws.PARTICLES)
            self._trackers[row].reset(self.posterior[row].reshape(self._shape).copy(), rng)

    def infer(self, rows: Array, sounding: Any) -> None:
        for row in rows:
            tracker, heard = self._trackers[row], sounding.measurement[row].copy()
            posterior = self._checked(row, "update", tracker.update(sounding.sent(row), heard))
            self.posterior[row] = posterior
            choose = tracker.estimate if isinstance(tracker, Tracker) else lambda p: p.argmax(-1)
            self.estimate[row] = [
                checks.whole("The tracker's estimate", word, 0, self.options.num_angles - 1)
                for word in np.ravel(choose(posterior)).tolist()
            ]

    def predict(self, rows: Array) -> None:
        for row in rows:
            self.priors[row] = self._checked(row, "predict", self._trackers[row].predict())


def tracker_class(source: Any, options: TrackerOptions) -> type[BatchTracker]:
    """source: a name, class or factory."""
    factory = TRACKERS.find(source)
    is_batch = isinstance(factory, type) and issubclass(factory, BatchTracker)
    return factory.variant(options) if is_batch else EachRow


def make_tracker(source: Any, options: TrackerOptions, num_rows: int) -> BatchTracker:
    chosen = tracker_class(source, options)
    if chosen is EachRow:
        return EachRow(TRACKERS.find(source), options, num_rows)
    return chosen(options, num_rows)
