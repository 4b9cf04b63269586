"""The learning curve, on episodes that are not trained on."""

from pathlib import Path
from typing import Any

import numpy as np

from agents import catalogue, registry
from agents.common import plotting, statistics, tables
from agents.common.episodes import episode_seed, num_sequences, steps_per_episode
from agents.common.expectations import Expectations, model_is_true
from beam_env import Settings
from beam_env.envs import found_paths, make_env

_SEED = 2**20  # apart from training's seeds, and from any that people report on
TTIS, LEVEL_TTIS = 1800, 360


def metric(settings: Settings) -> str:
    return "tep" if settings.family.ranked_by == "tep" else "gain_loss_db"


def _error(settings: Settings, info: dict[str, Any]) -> float:
    truth, estimate = np.asarray(info["true_index"]), np.asarray(info["estimated_index"])
    found = found_paths(truth, estimate) if settings.num_paths > 1 else truth == estimate
    return 1 - float(found.mean())


def validate(agent: Any, settings: Settings, ttis: int) -> dict[str, Any]:
    """The TEP, with little noise where that is valid, and the mean loss."""
    env, totals = (
        make_env(settings),
        np.zeros((max(2, round(ttis / steps_per_episode(settings))), 3)),
    )
    expect = Expectations(settings, _SEED) if model_is_true(settings) else None
    for episode, total in enumerate(totals):
        prior, truncated = env.reset(seed=episode_seed(_SEED, episode))[0], False
        while not truncated:
            before, action = prior, agent.act(prior)
            prior, _, _, truncated, info = env.step(action)
            if "gain_loss_db" in info:
                error = (
                    expect(before, action, info)["expected_error"]
                    if expect
                    else _error(settings, info)
                )
                total += np.array([1, np.mean(error), np.mean(info["gain_loss_db"])])
    point: dict[str, Any] = {}
    for name, values in zip(("tep", "gain_loss_db"), totals.T[1:], strict=True):
        point[name], point[f"{name}_ci95"] = statistics.mean_interval(values, totals[:, 0])
    return point


def levels(settings: Settings) -> dict[str, float]:
    """What the baselines reach. Drives differ widely, so there they meet the policy's own."""
    ttis = TTIS if num_sequences(settings) else LEVEL_TTIS
    # The grid's yardsticks play with any tracker.
    scenario = "on-grid" if settings.family.simulates_motion else catalogue.scenario(settings)
    return {
        name: validate(registry.make(name, settings, 0), settings, ttis)[metric(settings)]
        for name in catalogue.cast(scenario, catalogue.Role.YARDSTICK)
    }


def save_curve(history: dict[str, Any], settings: Settings, title: str, folder: Path) -> None:
    points, key = history["curve"], metric(settings)
    tables.write_csv(folder / "curve.csv", points)
    figure, axes = plotting.canvas("Env steps", plotting.METRIC_LABELS[key], title, key == "tep")
    steps, values, limits = ([p[name] for p in points] for name in ("steps", key, f"{key}_ci95"))
    # The levels come first: a lone point with no spread leaves the axis without a height.
    for agent, level in history["levels"].items():
        axes.axhline(level, linestyle="--", color=plotting.style(agent)["color"], label=agent)
    plotting.curve(axes, steps, values, limits, "policy", color="C2", marker="o")
    plotting.finish(figure, "Validation episodes, on seeds of their own. Band: 95% interval")
    plotting.save(figure, folder / "curve.png")
