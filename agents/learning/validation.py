"""The learning curve, on episodes that are not trained on."""

from pathlib import Path
from typing import Any

import numpy as np

from agents import catalogue, making
from agents.common import plotting, statistics, tables
from agents.common.episodes import episode_seed, num_sequences, steps_per_episode
from agents.common.expectations import Expectations, model_is_true
from agents.common.metrics import METRICS
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import found_paths, make_env, muted
from beam_env.recordings import SHIPPED

_SEED = 2**20  # apart from training's seeds, and from any that people report on
TTIS, LEVEL_TTIS = 1800, 360


def on_validation_drives(settings: Settings) -> Settings | None:
    """The same env on the shipped validation drives, if it has shipped training drives."""
    if SHIPPED.get(getattr(settings.rays, "source", "")) != "train":
        return None
    try:
        with muted():
            apart = settings.replace(rays="validation")
            make_env(apart)
    except ValueError:  # a part of the env belongs to its drives, as a site's tracker model does
        return None
    return apart


def metric(settings: Settings) -> str:
    return "tep" if settings.family.ranked_by == "tep" else "gain_loss_db"


def _error(settings: Settings, info: dict[str, Any]) -> float:
    truth, estimate = np.asarray(info["true_index"]), np.asarray(info["estimated_index"])
    found = found_paths(truth, estimate) if settings.num_paths > 1 else truth == estimate
    return 1 - float(found.mean())


def _episodes(settings: Settings, ttis: int) -> list[dict[str, Any] | None]:
    """The options of each reset. The shipped validation drives are all played, once each."""
    if getattr(settings.recording, "source", None) == "validation":
        return [{"sequence": drive} for drive in range(num_sequences(settings))]
    return [None] * max(2, round(ttis / steps_per_episode(settings)))


def validate(agent: Any, settings: Settings, ttis: int | None = None) -> dict[str, Any]:
    """The TEP, with little noise where that is valid, the mean loss and the rate's share."""
    env = make_env(settings)
    episodes = _episodes(settings, ttis or TTIS)
    steps, errors, losses, rates, ideal_rates = np.zeros((5, len(episodes)))
    expect = Expectations(settings, _SEED) if model_is_true(settings) else None
    for episode, options in enumerate(episodes):
        start = env.reset(seed=episode_seed(_SEED, episode), options=options)
        for prior, action, info, _ in play(env, agent, "policy", *start):
            error = (
                expect(prior, action, info)["expected_error"] if expect else _error(settings, info)
            )
            steps[episode] += 1
            errors[episode] += np.mean(error)
            losses[episode] += np.mean(info["gain_loss_db"])
            rates[episode] += np.mean(info.get("spectral_efficiency", 0))
            ideal_rates[episode] += np.mean(info.get("ideal_spectral_efficiency", 0))
    point: dict[str, Any] = {}
    for name, values in (("tep", errors), ("gain_loss_db", losses)):
        point[name], point[f"{name}_ci95"] = statistics.mean_interval(values, steps)
    if ideal_rates.any():
        point["rate_share"] = float(rates.sum() / ideal_rates.sum())
    return point


def levels(settings: Settings) -> dict[str, float]:
    """What the baselines reach. Drives differ widely, so there they meet the policy's own."""
    ttis = TTIS if num_sequences(settings) else LEVEL_TTIS
    if not settings.tracker()[0].has_belief:
        settings = settings.replace(estimator=settings.family.default("estimator"))
    # The grid's yardsticks play with any tracker.
    scenario = "on-grid" if settings.family.simulates_motion else catalogue.scenario(settings)
    found = {}
    for name in catalogue.cast(scenario, catalogue.Role.YARDSTICK):
        own = settings if settings.family.simulates_motion else _with_changes(name, settings)
        found[name] = validate(making.make(name, own, 0), own, ttis)[metric(settings)]
    return found


def _with_changes(name: str, settings: Settings) -> Settings:
    return settings.replace(**making.env_changes(name, settings))


def save_curve(history: dict[str, Any], settings: Settings, title: str, folder: Path) -> None:
    points, key = history["curve"], metric(settings)
    tables.write_csv(folder / "curve.csv", points)
    steps, values, limits = ([p[name] for p in points] for name in ("steps", key, f"{key}_ci95"))
    is_log = key == "tep" and min(*values, *history["levels"].values(), 1) > 0
    figure, axes = plotting.canvas("Env steps", METRICS[key].axis_label, title, is_log)
    # The levels come first: a lone point with no spread leaves the axis without a height.
    for agent, level in history["levels"].items():
        axes.axhline(level, linestyle="--", color=plotting.style(agent)["color"], label=agent)
    plotting.curve(axes, steps, values, limits, "policy", color="C2", marker="o")
    played = "Validation episodes, on seeds of their own"
    if settings.recording is not None:
        played = "Validation drives" if history["has_validation_drives"] else "The training data"
    plotting.finish(figure, f"{played}. Band: 95% interval")
    plotting.save(figure, folder / "curve.png")
