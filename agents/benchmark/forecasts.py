"""Plays the prediction env. No action changes what comes next, so drives are scored whole."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.common.playing import blaming, without_gradients
from agents.prediction.base import Forecaster
from agents.prediction.models import as_scores, count_parameters
from agents.prediction.stored import StoredPredictions
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import instants, losses_db, shown_spaces, windows_of

LISTED_BEAMS = 5  # of each ranking, for the accuracy at each K
_SCORES_PER_BATCH = 2**19


def _one_by_one(agent: Any, windows: Mapping[str, Array], settings: Settings) -> list[Any]:
    """The actions of an agent that may keep a memory, which is reset at each drive."""
    names, actions = list(shown_spaces(settings)), []
    for at, step in enumerate(windows["step"]):
        if step == 0 and hasattr(agent, "reset"):
            agent.reset()
        shown = {name: windows[name][at].copy() for name in names}
        action = agent.act(shown if len(names) > 1 else shown[names[0]])
        actions.append(action.detach().clone() if hasattr(action, "detach") else np.array(action))
    return actions


def _batch(agent: Any, label: str, windows: Mapping[str, Array], settings: Settings) -> Any:
    """Scores (windows, instants, Set A), and the seconds that each window took."""
    shape = (1, *settings.action_shape)
    is_batched = isinstance(agent, Forecaster) and type(agent).act is Forecaster.act
    with without_gradients(), blaming(label):
        start = time.perf_counter()
        found = agent.scores_of(windows) if is_batched else _one_by_one(agent, windows, settings)
        seconds = (time.perf_counter() - start) / len(found)
        if not is_batched:
            found = np.concatenate([as_scores("The action", x[None], shape) for x in found])
    return found, np.nan if isinstance(agent, StoredPredictions) else seconds


def _judged(scores: Array, targets: Array, top_k: int) -> dict[str, Array]:
    """The instants stand where other envs have their users."""
    ranking = np.argsort(-scores, axis=2, kind="stable")[..., : max(top_k, LISTED_BEAMS)]
    is_listed = np.take_along_axis(scores, ranking, 2) > -np.inf
    ranking = np.where(is_listed, ranking, ranking[..., :1])
    best = targets.argmax(2, keepdims=True)
    losses = losses_db(targets, ranking)
    return {
        "true_index": best,
        "estimated_index": ranking[..., :1],
        "gain_loss_db": losses[..., 0],
        "in_top_k": (ranking[..., :top_k] == best).any(2, keepdims=True),
        "top_k_loss_db": losses[..., :top_k].min(2),
        "ranking": ranking[..., :LISTED_BEAMS],
    }


def forecast_records(
    agent: Any, label: str, settings: Settings, drives: Sequence[int], top_k: int, limit: Any
) -> dict[str, Array]:
    """What `run_piece` gives. limit: of the windows of each drive, or None."""
    windows = windows_of(settings, drives)
    if limit:
        windows = {name: values[windows["step"] < limit] for name, values in windows.items()}
    size, parts = max(_SCORES_PER_BATCH // windows["targets"][0].size, 1), []
    for first in range(0, len(windows["step"]), size):
        batch = {name: values[first : first + size] for name, values in windows.items()}
        scores, seconds = _batch(agent, label, batch, settings)
        scores = batch["targets"] if settings.tracker()[0].is_told else scores
        timing = {"seconds": np.full(len(scores), seconds)}
        parts.append(_judged(scores, batch["targets"], top_k) | timing)
    records = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if (sight := getattr(settings.recording, "los", None)) is not None:
        records["line_of_sight"] = sight[windows["sample"] + instants(settings.own.horizon)[0]]
    played = np.split(records["ranking"], np.flatnonzero(windows["step"] == 0)[1:])
    parameters = count_parameters(agent)
    return records | {
        "steps": np.array([len(each) for each in played]),
        "sequence": np.array(drives),
        "serves": np.ones(len(drives), bool),
        "parameters": np.full(len(drives), -1 if parameters is None else parameters),
        "play_digest": np.array([hashlib.sha256(each.tobytes()).hexdigest() for each in played]),
    }
