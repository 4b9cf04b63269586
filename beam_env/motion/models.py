"""Motion models: how likely each move of a user's angle is, from one time slot (TTI) to the next.

The angle lies on a grid of `num_angles` bins, and moves are counted in bins. Any model can move the
simulated user (the env's argument `true_motion`), or be what the tracker assumes (`motion_model`).
"The paper" is Zhang, Xiao and Skoglund, arXiv 2209.07886.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from beam_env.common import checks
from beam_env.common.files import PathLike, write_json
from beam_env.common.types import Array
from beam_env.motion.chain import Chain

# A model file states these two, so that a reader can recognise it.
FORMAT = "beam-env-motion"
VERSION = 1
BOUNDARIES = ("wrap", "truncate")
_NUM_VELOCITIES = 31  # In the momentum model. The number is odd, so that one velocity is zero.


@dataclass(frozen=True, kw_only=True)
class MotionModel:
    """The base class of `PaperMotion`, `MatrixMotion` and `MomentumMotion`.

    Moves are in bins per time slot, so a model belongs to one grid and one sampling interval.

    Args:
        num_angles: The number of bins in the grid of angles, from 2 to 4,096.
    """

    kind: ClassVar[str]  # The name of the subclass in a model file.
    num_angles: int = 64

    def __post_init__(self) -> None:
        self._set("num_angles", checks.whole("num_angles", self.num_angles, 2, checks.MAX_ANGLES))

    def _set(self, name: str, value: Any) -> None:
        """Store the checked form of a field, although the dataclass is frozen."""
        object.__setattr__(self, name, value)

    def chain(self) -> Chain:
        """Return the model as the Markov chain that channels and trackers run."""
        raise NotImplementedError

    def transition_matrix(self) -> Array:
        """Return the probability of each move, for a user whose earlier moves are unknown.

        Returns:
            Shape (num_angles, num_angles). Entry (i, j) is the probability of going from bin i to
            bin j.
        """
        return self.chain().matrix(self.num_angles)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the model's file. An env accepts this in place of the model."""
        values = {key: np.asarray(value).tolist() for key, value in vars(self).items()}
        return {"format": FORMAT, "version": VERSION, "kind": self.kind, **values}

    def save(self, path: PathLike) -> None:
        """Write the model to a JSON file, which `load_motion_model` reads.

        Args:
            path: The file to write.
        """
        write_json(path, self.to_dict())


@dataclass(frozen=True, kw_only=True)
class PaperMotion(MotionModel):
    """The random walk of Zhang, Xiao and Skoglund (arXiv 2209.07886, equation 3).

    A move of d bins has a probability in proportion to β^|d|, for |d| up to σ.

    Args:
        num_angles: The number of bins in the grid of angles.
        beta: The paper's β, from 0 (the user stands still) to 1 (all moves are equally likely).
        sigma: The paper's σ, the largest move in bins. 2σ + 1 must not exceed `num_angles`.
        boundary: With "wrap", the last bin lies next to the first. With "truncate", moves off the
            grid are dropped, and the others are renormalised.
        jump_probability: The probability, in each time slot, of a jump to a uniformly drawn bin in
            place of a move. The paper has no jumps.

    Example:
        >>> import beam_env
        >>> model = beam_env.PaperMotion(num_angles=5, beta=0.5, sigma=1)
        >>> model.transition_matrix()[2].tolist()
        [0.0, 0.25, 0.5, 0.25, 0.0]
    """

    kind = "paper"
    beta: float = 0.2
    sigma: int = 5
    boundary: str = "wrap"
    jump_probability: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("beta", "jump_probability"):
            self._set(name, checks.number(name, getattr(self, name), 0, 1))
        sigma_name = f"sigma (2 sigma + 1 moves must fit a grid of {self.num_angles} angles)"
        self._set("sigma", checks.whole(sigma_name, self.sigma, 0, (self.num_angles - 1) // 2))
        checks.choice("boundary", self.boundary, BOUNDARIES)

    def chain(self) -> Chain:
        """Return the walk as a Markov chain with no hidden state."""
        steps = np.arange(-self.sigma, self.sigma + 1)
        moves = self.beta ** np.abs(steps)[None]
        if self.boundary == "truncate":
            landing = np.arange(self.num_angles)[:, None] + steps
            moves = moves * ((landing >= 0) & (landing < self.num_angles))
        chain = Chain.memoryless(moves / moves.sum(-1, keepdims=True))
        return chain.with_jumps(self.jump_probability, self.num_angles)


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixMotion(MotionModel):
    """A motion model with any transition matrix.

    Args:
        num_angles: This is ignored, and set to the size of the matrix.
        matrix: Shape (num_angles, num_angles). Entry (i, j) is the probability of going from bin i
            to bin j in one time slot.
    """

    kind = "matrix"
    matrix: Array = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        matrix = checks.distribution("The transition matrix", self.matrix)
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise ValueError(f"The transition matrix must be square, got shape {matrix.shape}")
        self._set("matrix", matrix)
        self._set("num_angles", len(matrix))
        super().__post_init__()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixMotion) and np.array_equal(self.matrix, other.matrix)

    def chain(self) -> Chain:
        """Return the matrix as a Markov chain with no hidden state."""
        # A chain lists moves, not destinations, so shift each row's diagonal entry to the middle.
        middle = self.num_angles // 2
        moves = [np.roll(row, middle - origin) for origin, row in enumerate(self.matrix)]
        return Chain.memoryless(np.stack(moves))


@dataclass(frozen=True, kw_only=True)
class MomentumMotion(MotionModel):
    """A motion model in which the user tends to keep its angular velocity.

    The velocity is hidden, and drifts slowly. Each move is the velocity plus a random jitter, or
    now and then a jump. The velocity takes 31 values up to ±`num_angles` / 4 bins per time slot
    (TTI). They are evenly spaced in asinh(velocity), so that fast users change their speed in
    larger steps.

    Args:
        num_angles: The number of bins in the grid of angles.
        speed: The typical size of the velocity, in bins per TTI.
        speed_spread: The standard deviation of asinh(velocity) around that typical size.
        forward_share: The probability that the user heads towards higher bins.
        acceleration: The scale of the change in asinh(velocity) from one TTI to the next.
        jitter: The scale, in bins, of the logistic jitter of a user at rest.
        jitter_growth: How much that scale grows for each bin per TTI of speed.
        jump_probability: The probability of a jump after an ordinary move.
        jump_repeat: The probability of a jump straight after another jump.
        jump_size: The typical size of a jump in bins, in either direction. This holds for half of
            the jumps, and the other half land in a uniformly drawn bin.
        jump_spread: The scale, in bins, of the logistic spread around that size.
    """

    kind = "momentum"
    speed: float = 1.0
    speed_spread: float = 0.7
    forward_share: float = 0.5
    acceleration: float = 0.1
    jitter: float = 0.25
    jitter_growth: float = 0.1
    jump_probability: float = 0.02
    jump_repeat: float = 0.4
    jump_size: float = 10.0
    jump_spread: float = 3.0

    # The least and the greatest value of each parameter.
    RANGES: ClassVar[dict[str, tuple[float, float]]] = {
        "speed": (0, 1024),
        "speed_spread": (0.1, 10),
        "forward_share": (0, 1),
        "acceleration": (0.01, 10),
        "jitter": (0.01, 1024),
        "jitter_growth": (0, 10),
        "jump_probability": (0, 1),
        "jump_repeat": (0, 1),
        "jump_size": (0, 4096),
        "jump_spread": (0.1, 4096),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, high) in self.RANGES.items():
            self._set(name, checks.number(name, getattr(self, name), low, high))

    def chain(self) -> Chain:
        """Return the model as a Markov chain, whose hidden mode holds the velocity.

        The first 31 modes make an ordinary move at each velocity, and the next 31 make a jump.
        """
        # `levels` holds the values that asinh(velocity) can take. Its first value is drawn from a
        # mixture of two Gaussians, one for each direction.
        levels = np.linspace(-1, 1, _NUM_VELOCITIES) * np.arcsinh(self.num_angles / 4)
        typical = np.arcsinh(self.speed)
        forward = np.exp(-0.5 * ((levels - typical) / self.speed_spread) ** 2)
        backward = np.exp(-0.5 * ((levels + typical) / self.speed_spread) ** 2)
        start = _normalized(self.forward_share * forward + (1 - self.forward_share) * backward)
        start = _normalized(start + 1e-6)  # No velocity is ruled out.

        # The velocity then takes Laplacian steps. Weighting each destination by √start keeps its
        # distribution close to `start` in the long run.
        drift = np.exp(-np.abs(levels[:, None] - levels) / self.acceleration) * np.sqrt(start)

        velocity = np.sinh(levels)[:, None]
        jitter = self.jitter + self.jitter_growth * np.abs(velocity)
        ordinary = self._logistic_moves(velocity, jitter)
        up = self._logistic_moves(velocity + self.jump_size, self.jump_spread)
        down = self._logistic_moves(velocity - self.jump_size, self.jump_spread)
        # A quarter of the jumps go up, a quarter go down, and half land in a uniformly drawn bin.
        jumps = (up + down) / 4 + 0.5 / self.num_angles

        # Whether the user jumps is a chain of two states, independent of the velocity.
        after_move = [1 - self.jump_probability, self.jump_probability]
        after_jump = [1 - self.jump_repeat, self.jump_repeat]
        jumping = np.array([after_move, after_jump])
        return Chain(
            # The two new axes stand for one user, and for moves that are alike from every bin.
            moves=np.concatenate([ordinary, jumps])[None, :, None],
            switch=np.kron(jumping, _normalized(drift)),
            start=np.kron(jumping[0], start),
        )

    def _logistic_moves(self, means: Array, scale: Array | float) -> Array:
        """Round a logistic distribution about each mean to whole bins: (len(means), num_angles)."""
        edges = np.arange(self.num_angles + 1) - self.num_angles // 2 - 0.5
        # The logistic cumulative distribution is (1 + tanh(x / 2)) / 2.
        return _normalized(np.diff(np.tanh((edges - means) / (2 * scale))) + 1e-30)


def _normalized(weights: Array) -> Array:
    """Scale the last axis to sum to one."""
    return weights / weights.sum(-1, keepdims=True)
