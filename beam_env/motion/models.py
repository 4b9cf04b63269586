"""Motion models. Any of them can be the tracker's assumption or drive the simulation."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from beam_env.common import checks
from beam_env.common.files import PathLike, write_json
from beam_env.common.types import Array
from beam_env.motion.chain import Chain

FORMAT, VERSION = "beam-env-motion", 1
BOUNDARIES = ("wrap", "truncate")
_NUM_VELOCITIES = 31


@dataclass(frozen=True, kw_only=True)
class MotionModel:
    """Base of the motion models. Moves are in bins per TTI, so a model belongs to one grid."""

    kind: ClassVar[str]
    num_angles: int = 64

    def __post_init__(self) -> None:
        self._set("num_angles", checks.whole("num_angles", self.num_angles, 2, checks.MAX_ANGLES))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def chain(self) -> Chain:
        raise NotImplementedError

    def transition_matrix(self) -> Array:
        """(num_angles, num_angles), rows indexed by the previous angle, before any history."""
        return self.chain().matrix(self.num_angles)

    def to_dict(self) -> dict[str, Any]:
        """The content of a model file, which the env also takes in its place."""
        values = {key: np.asarray(value).tolist() for key, value in vars(self).items()}
        return {"format": FORMAT, "version": VERSION, "kind": self.kind, **values}

    def save(self, path: PathLike) -> None:
        write_json(path, self.to_dict())


@dataclass(frozen=True, kw_only=True)
class PaperMotion(MotionModel):
    """A move of d bins has probability C0 β^|d| up to σ (equation 3), or is a uniform jump."""

    kind = "paper"
    beta: float = 0.2
    sigma: int = 5
    boundary: str = "wrap"
    jump_probability: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("beta", "jump_probability"):
            self._set(name, checks.number(name, getattr(self, name), 0, 1))
        grid = f"sigma (2 sigma + 1 moves must fit a grid of {self.num_angles} angles)"
        self._set("sigma", checks.whole(grid, self.sigma, 0, (self.num_angles - 1) // 2))
        checks.choice("boundary", self.boundary, BOUNDARIES)

    def chain(self) -> Chain:
        steps = np.arange(-self.sigma, self.sigma + 1)
        moves = self.beta ** np.abs(steps)[None]
        if self.boundary == "truncate":
            landing = np.arange(self.num_angles)[:, None] + steps
            moves = moves * ((landing >= 0) & (landing < self.num_angles))
        chain = Chain.memoryless(moves / moves.sum(-1, keepdims=True))
        return chain.with_jumps(self.jump_probability, self.num_angles)


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixMotion(MotionModel):
    """Any transition matrix, rows indexed by the previous angle. It sets `num_angles`."""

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
        half = self.num_angles // 2
        return Chain.memoryless(np.stack([np.roll(p, half - n) for n, p in enumerate(self.matrix)]))


@dataclass(frozen=True, kw_only=True)
class MomentumMotion(MotionModel):
    """A hidden velocity that drifts, jitter round it, and rare bursts of jumps.

    Velocities lie evenly on an asinh scale, so fast users change speed in larger steps.
    `speed_spread` and `acceleration` are on that scale; other lengths are in bins.
    """

    kind = "momentum"
    speed: float = 1.0  # typical size of the velocity
    speed_spread: float = 0.7
    forward_share: float = 0.5  # chance of heading towards higher bins
    acceleration: float = 0.1  # scale of the velocity's change per TTI
    jitter: float = 0.25  # scale of a move round the velocity, at rest
    jitter_growth: float = 0.1  # added jitter per unit of speed
    jump_probability: float = 0.02
    jump_repeat: float = 0.4  # chance that a jump follows a jump
    jump_size: float = 10.0  # typical size; half of all jumps land anywhere instead
    jump_spread: float = 3.0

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
        level = np.linspace(-1, 1, _NUM_VELOCITIES) * np.arcsinh(self.num_angles / 4)
        typical = np.arcsinh(self.speed)
        forward, backward = (
            np.exp(-0.5 * ((level - center) / self.speed_spread) ** 2)
            for center in (typical, -typical)
        )
        start = _normalized(self.forward_share * forward + (1 - self.forward_share) * backward)
        start = _normalized(start + 1e-6)  # no velocity is ruled out
        # The square root pulls the walk back, so that it keeps close to its starting law.
        drift = np.exp(-np.abs(level[:, None] - level) / self.acceleration) * np.sqrt(start)
        velocity = np.sinh(level)[:, None]
        calm = self._moves_round(velocity, self.jitter + self.jitter_growth * np.abs(velocity))
        up, down = (
            self._moves_round(velocity + size, self.jump_spread)
            for size in (self.jump_size, -self.jump_size)
        )
        jumps = (up + down) / 4 + 0.5 / self.num_angles
        burst = np.array([[1 - p, p] for p in (self.jump_probability, self.jump_repeat)])
        return Chain(
            moves=np.concatenate([calm, jumps])[None, :, None],
            switch=np.kron(burst, _normalized(drift)),
            start=np.kron(burst[0], start),
        )

    def _moves_round(self, velocity: Array, scale: Array | float) -> Array:
        """A logistic law round each velocity, rounded to whole bins."""
        edges = np.arange(self.num_angles + 1) - self.num_angles // 2 - 0.5
        return _normalized(np.diff(np.tanh((edges - velocity) / (2 * scale))) + 1e-30)


def _normalized(weights: Array) -> Array:
    return weights / weights.sum(-1, keepdims=True)
