"""Reads the learning curves of our own end-to-end trainings, which come with the package.

scripts/train_end_to_end.py writes them. Reading them needs no library for training.
"""

from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files

# Under "seeds" there is one list of scores for each training seed:
# {"curves": {env id: {algorithm: {"measure": name, "steps": [...], "seeds": [[...], ...]}}}}
SHIPPED = Path(__file__).parents[1] / "learning" / "curves.json"
FORMAT, VERSION = "beam-env-curves", 1


def shipped(path: Path = SHIPPED) -> dict[str, dict[str, Any]]:
    """The shipped curves, by env id and then by algorithm."""
    if not path.exists():
        return {}
    content = files.read_json(path)
    files.check_format(content, FORMAT, VERSION, path)
    return content["curves"]


def learning_curves(env_id: str) -> dict[str, dict[str, Any]]:
    """Read the learning curves of our PPO and RecurrentPPO baselines, to plot yours beside them.

    Each point is a policy's score on the validation episodes, with the default actions.

    Args:
        env_id: An `EndToEnd/` id.

    Returns:
        A dictionary for each algorithm. Its `measure` names the metric, which is "rate_share", the
        relative rate, or "tep", the tracking error probability. `steps` is an array (points,) of
        the env steps trained, and `seeds` an array (training seeds, points) of the scores.

    Raises:
        ValueError: If no curves ship for this id.

    Example:
        >>> import agents
        >>> curve = agents.learning_curves("EndToEnd/Drives-v0")["end-to-end-ppo"]
        >>> curve["measure"], curve["steps"].shape, curve["seeds"].shape
        ('rate_share', (11,), (5, 11))
    """
    curves = shipped()
    name = checks.choice("env id", str(env_id).removeprefix("beam_env:"), curves)
    return {
        algorithm: curve | {"steps": np.array(curve["steps"]), "seeds": np.array(curve["seeds"])}
        for algorithm, curve in curves[name].items()
    }
