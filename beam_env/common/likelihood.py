"""The likelihood of one Rician path in Gaussian interference, for every tracker and designer.

The received samples are y = α s + CN(0, Σ), where s = Fᴴa is how the beams see the path. The gain
α has a specular part of power S and uniform phase, and a fading part CN(0, D). With

    energy = sᴴΣ⁻¹s,    match = |sᴴΣ⁻¹y|²,    shrink = 1 / (1 + D energy),
    x = 2 shrink √(S match),

averaging over α gives

    ln p(y) = ln CN(y; 0, Σ)                      the samples without the path
              + ln shrink − shrink S energy       `shrinkage` and `penalty`, which are free of y
              + shrink D match + x                `evidence` and `bessel_argument`
              + ln(exp(−x) I₀(x)).                `scaled_bessel`

With S = 0 and Σ = I it is the paper's equation 10. The terms come apart so that a caller can take
each out of the loops that it does not depend on. They accept floats of either precision in a
kernel, and torch tensors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.common.float32 import HALF, ONE, TWO, log32
from beam_env.common.jit import inline, portable


@portable
def shrinkage(energy: Any, fading: Any) -> Any:
    """shrink = 1 / (1 + D energy)."""
    return ONE / (ONE + fading * energy)


@portable
def penalty(energy: Any, shrink: Any, specular: Any) -> Any:
    """shrink S energy: what a hypothesis loses for a specular part that was not received."""
    return shrink * specular * energy


@portable
def evidence(match: Any, shrink: Any, fading: Any) -> Any:
    """shrink D match: what a hypothesis gains by explaining y with its fading part."""
    return shrink * fading * match


@portable
def bessel_argument(match: Any, shrink: Any, specular: Any, sqrt: Callable[[Any], Any]) -> Any:
    """x = 2 shrink √(S match). sqrt: the square root of the caller's library."""
    return TWO * shrink * sqrt(specular * match)


@portable
def scaled_bessel(x: Any, sqrt: Callable[[Any], Any]) -> Any:
    """exp(−x) I₀(x) within 2%. SciPy's `i0e` is an opaque call that would keep a loop scalar."""
    below = 1 + x * (0.28 + 0.35 * x)
    return sqrt(below / (below + x * (2 + x * (1.65 + 2.2 * x))))


@inline
def log_scaled_bessel(x: np.float32) -> np.float32:
    """The logarithm of `scaled_bessel`, in single precision."""
    below = ONE + x * (np.float32(0.28) + np.float32(0.35) * x)
    return -HALF * log32(ONE + x * (TWO + x * (np.float32(1.65) + np.float32(2.2) * x)) / below)
