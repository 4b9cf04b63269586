"""The interface of a codec, and the pieces that several codecs use.

A codec translates between an env and a learner. It turns the tracker's prior (its probability for
each direction of the user) into a flat vector, and the learner's flat action into the env's beams.
A `Recipe` holds its options. Most actions choose or combine *candidates*, which are narrow beams
placed relative to the prior's peak.

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env._kernels.jit import inline, kernel
from beam_env.common.types import Array
from beam_env.wrappers.recipe import Recipe

_LOG_FLOOR = 1e-5  # the log scale is linear under this probability
_SHOWN_AS_ZERO = 1e-9  # most of a prior is under this, and is spared the logarithm
_LARGEST_LOG_SNR = math.log(1e5)  # 50 dB
_MAX_DISCRETE_ACTIONS = 100_000


class Codec:
    """Translates between a learner's spaces and an env's, for a batch of envs."""

    recipe: Recipe
    observation_space: spaces.Box  # the learner's, for one env
    action_space: spaces.Space  # the learner's, for one env

    def observe(self, observations: Array) -> tuple[Array, Any]:
        """Turn the env's observations into the learner's.

        Args:
            observations: The priors, with a leading axis of envs.

        Returns:
            The learner's vectors, of shape (envs, entries), and the context that `actions` needs
            for the actions that answer them, such as where each prior's peak was.
        """
        raise NotImplementedError

    def actions(self, chosen: Array, context: Any) -> Any:
        """Turn the learner's actions into the env's.

        Args:
            chosen: The learner's actions, with a leading axis of envs.
            context: What `observe` returned with the vectors that the learner saw.

        Returns:
            The env's actions, as its vector form takes them.
        """
        raise NotImplementedError


@inline
def _on_log_scale(mass: float) -> float:
    """Map a probability to [0, 1]."""
    if mass > _SHOWN_AS_ZERO:
        return math.log1p(mass / _LOG_FLOOR) / math.log1p(1 / _LOG_FLOOR)
    return 0.0


@kernel
def view(priors: Array, center: bool, compress: bool) -> tuple[Array, Array]:
    """Show priors as a learner sees them.

    Args:
        priors: Shape (count, num_angles).
        center: Whether to roll each prior so that its peak has the index num_angles // 2.
        compress: Whether to put the probabilities on a log scale.

    Returns:
        Float32 values from 0 to 1, shaped like `priors`, and each prior's shift, of shape
        (count,). Entry i of the values shows the angle (i + shift) mod num_angles.
    """
    count, num_angles = priors.shape
    seen = np.empty((count, num_angles), np.float32)
    shifts = np.zeros(count, np.int64)
    for row in range(count):
        if center:
            shifts[row] = np.argmax(priors[row]) - num_angles // 2
        for angle in range(num_angles):
            mass = priors[row, (angle + shifts[row]) % num_angles]
            seen[row, angle] = min(_on_log_scale(mass) if compress else mass, 1.0)
    return seen, shifts


def scaled_snrs(snrs: Array) -> Array:
    """Put linear SNRs on a log scale, which runs from 0 for silence to 1 at 50 dB and above."""
    return np.minimum(np.log1p(snrs) / _LARGEST_LOG_SNR, 1)


def discrete_space(num_beams: int, num_candidates: int) -> spaces.Space:
    """Return the space of one integer, whose digits name a candidate for each beam."""
    return limited_discrete(num_candidates**num_beams)


def limited_discrete(count: int) -> spaces.Space:
    """Return the space of one integer with this many choices, unless they are too many to learn."""
    if count > _MAX_DISCRETE_ACTIONS:
        raise ValueError(
            f"A discrete action would have over {_MAX_DISCRETE_ACTIONS:,} choices. "
            "Use fewer beams or users, or a smaller reach"
        )
    return spaces.Discrete(count)


def pilot_space(
    recipe: Recipe, num_beams: int, num_candidates: int, num_antennas: int
) -> spaces.Space:
    """Return the learner's action space for an env whose pilot beams can have any phases."""
    if recipe.action == "discrete":
        return discrete_space(num_beams, num_candidates)
    # `Recipe` explains these forms of action. The first two weight the candidates, and the others
    # set each antenna. All but the last state complex numbers, which take two entries each.
    entries_per_beam = {
        "codewords": 2 * num_candidates,
        "spectrum": 2 * num_candidates,
        "cos-sin": 2 * num_antennas,
        "phases": num_antennas,
    }
    return spaces.Box(-1.0, 1.0, (num_beams * entries_per_beam[recipe.action],), np.float32)


def probe_space(recipe: Recipe, num_beams: int, num_candidates: int) -> spaces.Space:
    """Return the learner's action space for an env that probes codewords for their powers."""
    if recipe.action == "discrete":
        return discrete_space(num_beams, num_candidates)
    return spaces.Box(-1.0, 1.0, (num_candidates,), np.float32)


def named_candidates(chosen: Array, num_beams: int, num_candidates: int) -> Array:
    """Split discrete actions (envs,) into the candidates (envs, num_beams) that they name."""
    count = num_candidates**num_beams
    if not ((chosen >= 0) & (chosen < count) & (chosen % 1 == 0)).all():
        raise ValueError(f"The action must be a whole number from 0 to {count - 1}")
    return np.stack(np.unravel_index(chosen.astype(int), (num_candidates,) * num_beams), -1)


def probed_candidates(recipe: Recipe, chosen: Array, num_beams: int, num_candidates: int) -> Array:
    """Return the candidates (envs, num_beams) that actions of a `probe_space` ask to probe."""
    if recipe.action == "discrete":
        return named_candidates(chosen, num_beams, num_candidates)
    best_first = np.argsort(-chosen, 1, kind="stable")
    return best_first[:, np.arange(num_beams) % num_candidates]  # which repeats if they are too few


def as_complex(chosen: Array) -> Array:
    """Read the last axis as pairs of a real and an imaginary part.

    Learners clip their actions to a box. A phase that is stated directly can get stuck at the
    box's edge, whereas a complex number inside the box can point in every direction.
    """
    return np.ascontiguousarray(chosen, np.float64).view(complex)
