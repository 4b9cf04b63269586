"""The actions of an env with `variable_pilots`, in which the agent says how many beams to send.

Such an action is a dictionary of `count` and `beams`, and the first `count` beams are sent. A bare
array sends all the beams that it holds, and None sends none. Beams lie along the last axis, whether
they are columns of phases or indices of codewords. `num_beams` is the most that may be sent.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.typed import CoreSettings


class CountedBeams(NamedTuple):
    """The checked actions of a batch of envs.

    Attributes:
        counts: How many beams each env sends: an array (envs,), or one number for all.
        beams: With one number, a contiguous array of just the beams to send. With an array, all
            `num_beams` of them, with a leading axis of envs.
    """

    counts: int | Array
    beams: Array


def counted_space(beams: spaces.Space) -> spaces.Dict:
    """The action space that adds a count to the space of all `num_beams` beams."""
    assert beams.shape
    return spaces.Dict(count=spaces.Discrete(beams.shape[-1] + 1), beams=beams)


def beams_shape(space: spaces.Space) -> tuple[int, ...]:
    """The shape of the array in an action, with or without a count beside it."""
    return (space["beams"] if isinstance(space, spaces.Dict) else space).shape or ()


def counted_action(beams: Array, num_beams: int) -> dict[str, Any]:
    """The element of `counted_space` that sends just these beams."""
    count = beams.shape[-1]
    if count > num_beams:
        raise ValueError(_too_many(count, num_beams))
    padded = np.zeros((*beams.shape[:-1], num_beams), beams.dtype)
    padded[..., :count] = beams
    return {"count": np.int64(count), "beams": padded}


def sent_beams(action: Any) -> Array:
    """The beams that one env's action sends, as a bare array. The env must have accepted it."""
    if isinstance(action, dict):
        return np.asarray(action["beams"])[..., : int(np.asarray(action["count"]).item())]
    return np.zeros(0, np.int64) if action is None else np.asarray(action)


def checked_action(action: Any, shape: tuple[int, ...], batch: tuple[int, ...]) -> CountedBeams:
    """Check an action in any of its forms.

    Args:
        action: What the user passed to `step`.
        shape: The shape of one env's `beams`.
        batch: The shape of the leading axis of envs, or () for a single env.

    Raises:
        ValueError: If a count is out of range, or the beams have the wrong shape.
    """
    if not isinstance(action, dict):
        beams = _checked_beams(action, batch + shape)
        return CountedBeams(beams.shape[-1], beams.astype(np.float64, "C"))
    if len(action) != 2 or "count" not in action or "beams" not in action:
        raise ValueError(f"The action needs the keys 'count' and 'beams', got {list(action)}")
    beams = _checked_beams(action["beams"], batch + shape)
    counts = _checked_counts(action["count"], shape[-1], batch)
    most = counts if isinstance(counts, int) else int(counts.max())
    if most > beams.shape[-1]:
        raise ValueError(
            f"The action's count is {most}, but it holds only {beams.shape[-1]} beams. Pass at "
            "least `count` of them"
        )
    if isinstance(counts, int):
        beams = beams[..., :counts].astype(np.float64, "C")
    return CountedBeams(counts, beams)


def explained(
    error: ValueError, action: Any, shape: tuple[int, ...], settings: CoreSettings
) -> ValueError:
    """The error about an action, which names `variable_pilots` if that would have accepted it."""
    given = getattr(action, "shape", ())
    has_fewer_beams = len(given) == len(shape) and given[:-1] == shape[:-1] and given < shape
    is_counted = has_fewer_beams or isinstance(action, dict)
    if not is_counted or "variable_pilots" not in settings.family.arguments:
        return error
    return ValueError(f"{error}. To send fewer beams, pass variable_pilots=True to the env")


def _checked_beams(given: Any, shape: tuple[int, ...]) -> Array:
    """Real numbers of this shape, except that the last axis may be shorter."""
    leading, most = shape[:-1], shape[-1]
    if type(given) is np.ndarray and given.dtype.kind in "fi":  # the short way, for every step
        beams = given
    else:
        beams = checks.real_array("The action", [] if given is None else given)
    if beams.shape[:-1] == leading and beams.ndim:
        if beams.shape[-1] > most:
            raise ValueError(_too_many(beams.shape[-1], most))
        return beams
    if beams.size == 0:
        return np.zeros((*leading, 0))
    wanted = str((*leading, "k")).replace("'", "")
    is_swapped = beams.ndim >= 2 and beams.swapaxes(-1, -2).shape[:-1] == leading
    hint = ". It looks transposed: swap its last two axes" if is_swapped else ""
    raise ValueError(
        f"The action's beams must have shape {wanted}, with k from 0 to {most}, got "
        f"{beams.shape}{hint}"
    )


def _checked_counts(given: Any, most: int, batch: tuple[int, ...]) -> int | Array:
    """Each env's count, or one number if they all agree."""
    if type(given) in (int, np.int64) and 0 <= given <= most:  # the short way, for every step
        return int(given)
    rule = f"The action's count must be a whole number from 0 to {most}, the env's num_beams"
    counts = np.asarray(given)
    if counts.dtype.kind not in "fiu":
        raise ValueError(f"{rule}, got {given!r}")
    if counts.size != 1 and counts.shape != batch:
        wanted = f"one for each of the {batch[0]} envs" if batch else "one number"
        raise ValueError(f"The action's count must be {wanted}, got shape {counts.shape}")
    is_valid = (counts >= 0) & (counts <= most) & (counts == np.rint(counts))
    if not is_valid.all():
        raise ValueError(f"{rule}, got {counts[~is_valid][0]:g}")
    return int(counts.max()) if counts.min() == counts.max() else counts.astype(np.int64)


def _too_many(count: int, most: int) -> str:
    """The message for an action with more beams than the env allows."""
    return (
        f"The action holds {count} beams, and this env sends at most {most}. Send fewer, or make "
        "the env with a larger num_beams"
    )
