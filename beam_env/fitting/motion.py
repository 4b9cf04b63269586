"""Maximum-likelihood motion models from traces."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.arrays.line import wrap_bins
from beam_env.common import checks
from beam_env.common.files import PathLike, write_json
from beam_env.common.types import Array
from beam_env.motion.models import MomentumMotion, MotionModel, PaperMotion
from beam_env.recordings.records.trace import Trace

MAX_MOMENTUM_MOVES = 20_000  # ten parameters need no more, and the fit stays under a minute
_PIECE = 500
_HELD_BACK_EVERY = 4


@dataclass(frozen=True)
class MotionFit:
    """A model fitted on a whole trace, and how the same fit does on held-back sequences."""

    model: MotionModel
    report: dict[str, Any]
    moves: Array  # (num_angles,), in bins
    observed: Array  # (num_angles,), the share of each move in the trace
    modelled: Array  # (num_angles,), its mean predicted probability

    def save(self, path: PathLike) -> None:
        write_json(path, {**self.model.to_dict(), "fit": self.report})


@kernel
def _forward(
    columns: Array, is_first: Array, emission: Array, switch: Array, start: Array, usage: Array
) -> Array:
    """Probability of each move given the earlier ones. `usage` sums the predicted modes."""
    chances, belief = np.empty(len(columns)), start.copy()
    for step in range(len(columns)):
        previous = start if is_first[step] else belief
        belief = np.zeros(len(start))
        for old in range(len(start)):
            for mode in range(len(start)):
                belief[mode] += previous[old] * switch[old, mode]
        total = 0.0
        for mode in range(len(start)):
            usage[mode] += belief[mode]
            belief[mode] *= emission[columns[step], mode]
            total += belief[mode]
        chances[step] = total
        for mode in range(len(start)):
            belief[mode] = belief[mode] / total + 1e-30 if total > 0 else start[mode]
    return chances


class _Moves:
    """Sequences of moves, ready to be scored under many models."""

    def __init__(self, sequences: list[Array], num_angles: int) -> None:
        self.num_angles, self.values = num_angles, np.concatenate(sequences)
        self.columns = self.values + num_angles // 2
        self._is_first = np.zeros(len(self.values), bool)
        self._is_first[np.cumsum([0, *map(len, sequences[:-1])])] = True

    def score(self, model: MotionModel) -> tuple[Array, Array]:
        """The probability of each move, and the mean predicted law of a move."""
        chain = model.chain().widened(self.num_angles)
        emission, usage = chain.moves[0, :, 0].T.copy(), np.zeros(len(chain.start))
        chances = _forward(self.columns, self._is_first, emission, chain.switch, chain.start, usage)
        return chances, emission @ usage / len(chances)


def _fit_paper(sequences: list[Array], num_angles: int) -> MotionModel:
    from scipy.optimize import brentq

    # The likelihood falls with σ once every move is possible, and β matches the mean move.
    sizes = np.abs(np.concatenate(sequences))
    sigma = min(int(sizes.max()), (num_angles - 1) // 2)
    steps, target = np.abs(np.arange(-sigma, sigma + 1)), np.minimum(sizes, sigma).mean()

    def excess(beta: float) -> float:
        return float(np.average(steps, weights=beta**steps) - target)

    beta = 0.0 if sigma == 0 else 1.0 if excess(1.0) <= 0 else brentq(excess, 0.0, 1.0)
    return PaperMotion(num_angles=num_angles, beta=beta, sigma=sigma)


def _fit_momentum(sequences: list[Array], num_angles: int) -> MotionModel:
    from scipy.optimize import minimize

    if (total := sum(map(len, sequences))) > MAX_MOMENTUM_MOVES:
        pieces = [s[i : i + _PIECE] for s in sequences for i in range(0, len(s), _PIECE)]
        sequences = pieces[:: math.ceil(total / MAX_MOMENTUM_MOVES)]
    moves = _Moves(sequences, num_angles)
    # Neither a direction nor jumps are ruled out, whatever these drives happen to show.
    limits = {
        "speed": (0.01, num_angles / 4),
        "speed_spread": (0.2, 3),
        "forward_share": (0.05, 0.95),
        "acceleration": (0.02, 2),
        "jitter": (0.05, num_angles / 8),
        "jitter_growth": (0.001, 1),
        "jump_probability": (0.001, 0.3),
        "jump_repeat": (0.01, 0.9),
        "jump_size": (num_angles / 16, num_angles / 2),
        "jump_spread": (0.5, num_angles / 4),
    }

    def model(logs: Array) -> MotionModel:
        return MomentumMotion(num_angles=num_angles, **dict(zip(limits, np.exp(logs), strict=True)))

    def surprise(logs: Array) -> float:
        return float(-np.log(moves.score(model(logs))[0] + 1e-300).mean())

    bounds = np.log(list(limits.values()))
    guess = {**vars(MomentumMotion()), "speed": np.abs(moves.values).mean() + 0.01}
    start = np.clip(np.log([guess[name] for name in limits]), *bounds.T)
    options = {"maxiter": 80, "ftol": 1e-7}
    return model(minimize(surprise, start, method="L-BFGS-B", bounds=bounds, options=options).x)


def _quality(model: MotionModel, sequences: list[Array]) -> dict[str, Any]:
    chances, _ = _Moves(sequences, model.num_angles).score(model)
    possible = chances[chances > 0]
    return {
        "moves": len(chances),
        "bits_per_move": float(-np.log2(possible).mean()) + 0.0 if len(possible) else None,
        "impossible_moves": len(chances) - len(possible),
    }


def fit_motion(trace: Trace, kind: str = "momentum", num_angles: int = 64) -> MotionFit:
    """Fit a 'paper' or 'momentum' model to a trace on a grid of `num_angles`.

    The report's `held_back` entry scores every fourth sequence (of a lone sequence, its last
    quarter) under a fit to the rest. The returned model is then fitted to everything.
    """
    fitters = {"paper": _fit_paper, "momentum": _fit_momentum}
    fitter = fitters[checks.choice("kind", kind, fitters)]
    checks.whole("num_angles", num_angles, 4, checks.MAX_ANGLES)
    if not isinstance(trace, Trace):
        raise TypeError("fit_motion takes a Trace. Read the file with beam_env.load_trace first")
    sequences = [wrap_bins(np.diff(bins), num_angles) for bins in trace.bins(num_angles)]
    moves = _Moves(sequences, num_angles)
    if len(moves.values) < 4:
        raise ValueError(f"A fit needs 4 or more moves, got {len(moves.values)}. Record more")
    if len(sequences) == 1:
        parts = np.split(sequences[0], [3 * len(sequences[0]) // 4])
    else:
        parts = sequences
    held = range(len(parts) - 1, 0, -_HELD_BACK_EVERY)
    kept = [part for position, part in enumerate(parts) if position not in held]
    model = fitter(sequences, num_angles)
    report = {
        "sequences": len(sequences),
        "all": _quality(model, sequences),
        "held_back": _quality(fitter(kept, num_angles), [parts[position] for position in held]),
    }
    observed = np.bincount(moves.columns, minlength=num_angles) / len(moves.columns)
    steps = np.arange(num_angles) - num_angles // 2
    return MotionFit(model, report, steps, observed, moves.score(model)[1])
