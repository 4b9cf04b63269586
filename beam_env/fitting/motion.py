"""Fits a motion model to a trace by maximum likelihood.

A trace records a user's angle over time, in one or more sequences. The angles are rounded to the
bins of a grid, and a move is the number of bins from one sample to the next, the short way around.
Two kinds of model can be fitted:

- In the paper's model, a move of d bins has a probability in proportion to β^|d|, up to |d| = σ.
- The momentum model is a hidden Markov model. Its hidden mode, such as a velocity, switches in each
  step, and the move depends on the mode.

The paper is Zhang, Xiao and Skoglund, arXiv 2209.07886.
"""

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

MAX_MOMENTUM_MOVES = 20_000  # ten parameters need no more, so a longer trace is thinned
_STRETCH = 500  # thinning keeps unbroken stretches of this many moves
_HELD_BACK_EVERY = 4  # one sequence in this many is held back, to check the fit


@dataclass(frozen=True)
class MotionFit:
    """The result of `fit_motion`.

    Attributes:
        model: The model, fitted to the whole trace.
        report: The number of `sequences`, and two scores. `all` scores this model on the whole
            trace. `held_back` scores a fit to most of the trace on the rest. Each has the number of
            `moves`, the mean negative log-likelihood as `bits_per_move`, and the number of
            `impossible_moves`, which the model rules out and that mean omits.
        moves: Every possible move in bins, in rising order, with the shape (num_angles,).
        observed: The fraction of the trace's moves that equal each of those.
        modelled: The mean probability that the model gave each of those.
    """

    model: MotionModel
    report: dict[str, Any]
    moves: Array
    observed: Array
    modelled: Array

    def save(self, path: PathLike) -> None:
        """Write the model and the report to a JSON file that `load_motion_model` reads."""
        write_json(path, {**self.model.to_dict(), "fit": self.report})


@kernel
def _forward(
    columns: Array, is_first: Array, emission: Array, switch: Array, start: Array, usage: Array
) -> Array:
    """Return the probability of each move given the earlier ones, by the forward algorithm.

    Args:
        columns: Each observed move, as an index into axis 0 of `emission`.
        is_first: Whether each move is the first of its sequence.
        emission: P(move | mode), with the shape (possible moves, modes).
        switch: P(new mode | old mode), with rows indexed by the old mode.
        start: The distribution of the mode before a sequence's first move.
        usage: Zeros (modes,), to which each step's predicted distribution of the mode is added.
    """
    chances = np.empty(len(columns))
    belief = start.copy()
    for step in range(len(columns)):
        # 1. Predict the mode.
        previous = start if is_first[step] else belief
        belief = np.zeros(len(start))
        for old in range(len(start)):
            for mode in range(len(start)):
                belief[mode] += previous[old] * switch[old, mode]
        # 2. Weigh each mode by the observed move.
        total = 0.0
        for mode in range(len(start)):
            usage[mode] += belief[mode]
            belief[mode] *= emission[columns[step], mode]
            total += belief[mode]
        chances[step] = total
        # 3. Normalise, and keep every mode possible. After an impossible move, start afresh.
        for mode in range(len(start)):
            belief[mode] = belief[mode] / total + 1e-30 if total > 0 else start[mode]
    return chances


class _Moves:
    """Sequences of moves, ready to be scored under many models."""

    def __init__(self, sequences: list[Array], num_angles: int) -> None:
        self.num_angles = num_angles
        self.values = np.concatenate(sequences)  # in bins
        self.columns = self.values + num_angles // 2  # the same, as indices from 0
        self._is_first = np.zeros(len(self.values), bool)
        self._is_first[np.cumsum([0, *map(len, sequences[:-1])])] = True

    def score(self, model: MotionModel) -> tuple[Array, Array]:
        """Return the probability of each observed move, and the mean predicted distribution."""
        # `widened` pads the chain's moves with zeros, so that it lists every possible move.
        chain = model.chain().widened(self.num_angles)
        # `moves` is (users, modes, origins, possible moves). There is one user, and the fitted
        # models move alike from every origin.
        emission = chain.moves[0, :, 0].T.copy()
        usage = np.zeros(len(chain.start))
        chances = _forward(self.columns, self._is_first, emission, chain.switch, chain.start, usage)
        return chances, emission @ usage / len(chances)


def _fit_paper(sequences: list[Array], num_angles: int) -> MotionModel:
    """Fit the paper's σ and β to sequences of moves."""
    from scipy.optimize import brentq

    # Once every observed move is possible, a larger σ only lowers the likelihood.
    sizes = np.abs(np.concatenate(sequences))
    sigma = min(int(sizes.max()), (num_angles - 1) // 2)

    # The likeliest β is the one at which the model's mean size of a move equals the observed one.
    possible_sizes = np.abs(np.arange(-sigma, sigma + 1))
    observed_mean = np.minimum(sizes, sigma).mean()

    def excess(beta: float) -> float:
        return float(np.average(possible_sizes, weights=beta**possible_sizes) - observed_mean)

    if sigma == 0:
        beta = 0.0
    elif excess(1.0) <= 0:  # even uniform moves are no larger than the observed ones
        beta = 1.0
    else:
        beta = brentq(excess, 0.0, 1.0)
    return PaperMotion(num_angles=num_angles, beta=beta, sigma=sigma)


def _fit_momentum(sequences: list[Array], num_angles: int) -> MotionModel:
    """Fit the parameters of `MomentumMotion` with L-BFGS-B, on their logarithms."""
    from scipy.optimize import minimize

    total = sum(map(len, sequences))
    if total > MAX_MOMENTUM_MOVES:
        stretches = [
            sequence[first : first + _STRETCH]
            for sequence in sequences
            for first in range(0, len(sequence), _STRETCH)
        ]
        sequences = stretches[:: math.ceil(total / MAX_MOMENTUM_MOVES)]
    moves = _Moves(sequences, num_angles)
    # These limits keep both directions and jumps possible, whatever this trace happens to show.
    # `MomentumMotion` explains each parameter.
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

    def negative_log_likelihood(logs: Array) -> float:
        return float(-np.log(moves.score(model(logs))[0] + 1e-300).mean())

    bounds = np.log(list(limits.values()))
    guess = {**vars(MomentumMotion()), "speed": np.abs(moves.values).mean() + 0.01}
    start = np.clip(np.log([guess[name] for name in limits]), *bounds.T)
    options = {"maxiter": 80, "ftol": 1e-7}
    result = minimize(
        negative_log_likelihood, start, method="L-BFGS-B", bounds=bounds, options=options
    )
    return model(result.x)


def _quality(model: MotionModel, sequences: list[Array]) -> dict[str, Any]:
    """Score a model on sequences of moves, for `MotionFit.report`."""
    chances, _ = _Moves(sequences, model.num_angles).score(model)
    possible = chances[chances > 0]
    return {
        "moves": len(chances),
        # Adding 0.0 turns −0.0 into 0.0.
        "bits_per_move": float(-np.log2(possible).mean()) + 0.0 if len(possible) else None,
        "impossible_moves": len(chances) - len(possible),
    }


def fit_motion(trace: Trace, kind: str = "momentum", num_angles: int = 64) -> MotionFit:
    """Fit a motion model to a trace of a user's angles, by maximum likelihood.

    For "paper", σ is the largest move in the trace. For "momentum", limits on the parameters keep
    jumps and both directions possible, and a long trace is thinned to about 20,000 moves. The
    report's score is the negative log-likelihood, in bits per move.

    Args:
        trace: The angles over time, from `load_trace` or `drive_by_trace`.
        kind: "paper" for a `PaperMotion`, or "momentum" for a `MomentumMotion`.
        num_angles: The number of bins in the grid of the env that will use the model.

    Returns:
        A record whose `model` is fitted to the whole trace, and can be passed to an env as
        `motion_model` or `true_motion`. Its `report["held_back"]` scores every fourth sequence
        under a fit to the others, or the last quarter if there is only one sequence. Its method
        `save` writes both to a file.

    Raises:
        TypeError: If `trace` is not a `Trace`.
        ValueError: If the trace has fewer than 4 moves.

    Example:
        >>> import beam_env
        >>> fit = beam_env.fit_motion(beam_env.drive_by_trace(10), "paper")
        >>> fit.model.num_angles, fit.report["sequences"]
        (64, 10)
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
    # Count back from the last part, and never hold back the first.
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
