"""The likelihood of one Rician path in Gaussian interference, for every tracker and beam design.

The received samples are y = α s + CN(0, Σ). Here s = Fᴴa is the response of the pilot beams F to a
path with the steering vector a. The gain α has a specular part of power S and uniform phase, and a
fading part CN(0, D). In the code, S is `specular` and D is `fading`. With

    energy = sᴴΣ⁻¹s,    match = |sᴴΣ⁻¹y|²,    shrink = 1 / (1 + D energy),
    x = 2 shrink √(S match),

averaging over α gives

    ln p(y) = ln CN(y; 0, Σ)                      the samples without the path
              + ln shrink − shrink S energy       `shrinkage` and `penalty`, which are free of y
              + shrink D match + x                `evidence` and `bessel_argument`
              + ln(exp(−x) I₀(x)).                the root of `squared_bessel`

With S = 0 and Σ = I it is equation 10 of Zhang, Xiao and Skoglund (arXiv 2209.07886).

Each term is a function of its own, so that a caller can compute it outside the loops that it does
not depend on. The functions work entry by entry on numbers, NumPy arrays, torch tensors, and the
vectors of `_kernels/blocks.py`.
"""

from collections.abc import Callable
from typing import Any

from beam_env._kernels.jit import portable


@portable
def shrinkage(energy: Any, fading: Any) -> Any:
    """shrink = 1 / (1 + D energy)."""
    return 1 / (1 + fading * energy)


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
    """x = 2 shrink √(S match). Pass as `sqrt` the function that suits the arguments' type."""
    return 2 * shrink * sqrt(specular * match)


@portable
def squared_bessel(x: Any) -> Any:
    """Approximate (exp(−x) I₀(x))² by a ratio of polynomials, whose root is within 2%.

    SciPy's `i0e` is exact, but a loop that calls it cannot use vector instructions.
    """
    below = 1 + x * (0.28 + 0.35 * x)
    return below / (below + x * (2 + x * (1.65 + 2.2 * x)))
