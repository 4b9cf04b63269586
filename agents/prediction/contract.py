"""What a predictor may return, and how that becomes a score for each beam.

A window is one input, an instant is one of the moments that it predicts, and Set A is the codebook.
A result for a batch of windows holds either a score for every beam, or the indices of beams:

    scores   (windows, instants, Set A), or flat as (windows, instants × Set A)
    beams    (windows, instants), or (windows,) if there is one instant

A model that sets `beam_outputs = "beams"` may also list several beams along a further axis, the
best first. It has to say so, because such a list can have the shape of scores.

A predictor that sets `beam_outputs = "powers"` says that its scores are the beams' predicted powers
in dB, on the scale of the env's targets. Only then is the error of those powers measured.
"""

from typing import Any, Literal

import numpy as np

from agents.prediction.base import ranked_scores
from beam_env.common import checks
from beam_env.common.types import Array

Outputs = Literal["scores", "powers", "beams"]
OUTPUTS = ("scores", "powers", "beams")


def gives_powers(predictor: Any) -> bool:
    """Whether a predictor states that its scores are powers in dB."""
    return getattr(predictor, "beam_outputs", None) == "powers"


def as_numbers(name: str, result: Any) -> Array:
    """Convert a result, which may be a tensor on any device, to floats. NaN is refused."""
    if hasattr(result, "detach"):
        result = result.detach().cpu()
        result = (result.float() if result.is_floating_point() else result).numpy()
    values = checks.real_array(name, result)
    if np.isnan(values).any():
        raise ValueError(f"{name} holds NaN. Give every beam a score")
    return values


def as_scores(
    name: str, result: Any, shape: tuple[int, ...], outputs: Outputs | None = None
) -> Array:
    """Check a result against the contract, and turn it into scores.

    Args:
        name: What a message calls the result, such as "The model's result".
        result: Scores or beams for a batch of windows.
        shape: The numbers of windows, of instants and of beams in Set A.
        outputs: Whether the result holds scores, powers or beams. By default its shape decides.

    Returns:
        Scores of that shape. A beam that is not named gets minus infinity.

    Raises:
        ValueError: If the result has another shape, or names a beam that Set A lacks.
    """
    values = as_numbers(name, result)
    # Here `num_beams` is the size of the codebook, Set A, and not the number of measured beams.
    windows, instants, num_beams = shape
    if outputs != "beams" and values.shape in (shape, (windows, instants * num_beams)):
        return values.reshape(shape).copy()  # a model may write its next result over this one

    beam_shapes: list[tuple[int, ...]] = [(windows, instants)]
    if instants == 1:
        beam_shapes.append((windows,))
    is_one_beam = outputs in (None, "beams") and values.shape in beam_shapes
    is_list_of_beams = outputs == "beams" and values.shape[:-1] in beam_shapes and values.size > 0
    if outputs == "powers":
        raise ValueError(
            f"{name} has the shape {values.shape}. With `beam_outputs = 'powers'`, give the power "
            f"of every beam in dB, of the shape {shape}"
        )
    if not (is_one_beam or is_list_of_beams):
        raise ValueError(
            f"{name} has the shape {values.shape}. For {windows} window(s), give scores of the "
            f"shape {shape}, or beams of the shape {shape[:2]}. To list several beams along a "
            "further axis, the best first, set `model.beam_outputs = 'beams'`"
        )
    if not ((values >= 0) & (values < num_beams) & (values % 1 == 0)).all():
        raise ValueError(
            f"{name} has the shape {values.shape} of beams, so it must hold whole numbers from 0 "
            f"to {num_beams - 1}. Or give scores, of the shape {shape}"
        )
    return ranked_scores(values.astype(np.int64).reshape(windows, instants, -1), num_beams)


def could_be_rankings(scores: Array) -> bool:
    """Whether each row holds every beam's index once, from 0 or from 1, as `argsort` gives them."""
    num_beams = scores.shape[-1]
    if num_beams == 2:  # a ranking of two beams looks just like one-hot scores
        return False
    ordered = np.sort(scores, -1)
    return any((ordered == np.arange(first, first + num_beams)).all() for first in (0, 1))


def differing_windows(first: Array, second: Array) -> Array:
    """Find the windows for which two sets of scores differ by more than rounding.

    The tolerance is a hundredth of the scores' range. It is so wide because a library may round a
    batch differently from a single window, and some networks work in half precision.

    Args:
        first: Scores of the shape (windows, instants, Set A).
        second: Other scores of the same shape.

    Returns:
        Shape (windows,). It is True where a score differs, or another beam scores highest.
    """
    is_finite = np.isfinite(first) & np.isfinite(second)
    finite_first, finite_second = np.where(is_finite, first, 0), np.where(is_finite, second, 0)
    # The second term allows for rounding where all scores are nearly equal.
    tolerance = 1e-2 * np.ptp(finite_first, axis=2, keepdims=True) + 1e-5 * np.abs(finite_first)
    is_close = np.where(
        is_finite, np.abs(finite_first - finite_second) <= tolerance, first == second
    )
    names_same_beam = first.argmax(2) == second.argmax(2)
    return ~(is_close.all((1, 2)) & names_same_beam.all(1))
