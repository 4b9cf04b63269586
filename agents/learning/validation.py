"""The learning curve, on episodes that are not trained on."""

from typing import Any

import numpy as np

from agents import catalogue, making
from agents.common import statistics
from agents.common.episodes import episode_seed, num_sequences, steps_per_episode
from agents.common.expectations import Expectations, model_is_true
from agents.common.playing import play
from agents.networks.end_to_end.policy import EndToEndPolicy
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import found_paths, make_env, muted
from beam_env.recordings import SHIPPED
from beam_env.wrappers import end_to_end_batch

_SEED = 2**20  # apart from training's seeds, and from any that people report on
TTIS, LEVEL_TTIS, COUNTED_TTIS = 1800, 360, 9000


def on_validation_drives(settings: Settings) -> Settings | None:
    """The same env on the validation drives that go with its shipped training drives, if any."""
    source = getattr(settings.rays, "source", "")
    if SHIPPED.get(source) != "train":
        return None
    own = source.replace("train", "validation")
    try:
        with muted():
            apart = settings.replace(rays=own if SHIPPED[own] == "validation" else "validation")
            make_env(apart)
    except ValueError:  # a part of the env belongs to its drives, as a site's tracker model does
        return None
    return apart


def metric(settings: Settings) -> str:
    """What the benchmark ranks such an env by. Measured powers have no rate."""
    if settings.family.ranked_by == "tep":
        return "tep"
    return "gain_loss_db" if settings.powers is not None else "rate_share"


def _error(settings: Settings, info: dict[str, Any]) -> float:
    truth, estimate = np.asarray(info["true_index"]), np.asarray(info["estimated_index"])
    found = found_paths(truth, estimate) if settings.num_paths > 1 else truth == estimate
    return 1 - float(found.mean())


def _episodes(settings: Settings, ttis: int) -> list[dict[str, Any] | None]:
    """The options of each reset. The shipped validation drives are all played, once each."""
    if SHIPPED.get(getattr(settings.recording, "source", "")) == "validation":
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
    return _point(steps, errors, losses, rates, ideal_rates)


def validate_end_to_end(policy: EndToEndPolicy, settings: Settings) -> dict[str, Any]:
    """The same for an end-to-end policy, with all episodes in one batch.

    Without a filter the TEP has to be counted, so simulated users play more episodes.
    """
    episodes = _episodes(settings, TTIS if num_sequences(settings) else COUNTED_TTIS)
    envs: Any = end_to_end_batch(settings, len(episodes))
    seeds: Any = [episode_seed(_SEED, episode) for episode in range(len(episodes))]
    seen, _ = envs.reset(seed=seeds)
    for episode, options in enumerate(episodes):
        if options:
            alone = np.arange(len(episodes)) == episode
            seen, _ = envs.reset(seed=seeds, options={**options, "reset_mask": alone})
    totals, playing, state = np.zeros((5, len(episodes))), np.ones(len(episodes), bool), None
    while playing.any():
        actions, state = policy.decide(seen, envs.single_action_space.nvec, state)
        seen, _, _, truncated, info = envs.step(actions)
        scores = (
            1,
            info["true_index"] != info["estimated_index"],
            info["gain_loss_db"],
            info.get("spectral_efficiency", 0),
            info.get("ideal_spectral_efficiency", 0),
        )
        totals += [playing * score for score in scores]
        playing &= ~truncated
    return _point(*totals)


def _point(
    steps: Array, errors: Array, losses: Array, rates: Array, ideal_rates: Array
) -> dict[str, Any]:
    """From each episode's sums."""
    point: dict[str, Any] = {}
    for name, values in (("tep", errors), ("gain_loss_db", losses)):
        point[name], point[f"{name}_ci95"] = statistics.mean_interval(values, steps)
    if ideal_rates.any():
        point["rate_share"], point["rate_share_ci95"] = statistics.mean_interval(rates, ideal_rates)
    return point


def levels(settings: Settings) -> dict[str, float]:
    """What the baselines reach. Drives differ widely, so there they meet the policy's own."""
    ttis = TTIS if num_sequences(settings) else LEVEL_TTIS
    if not settings.tracker()[0].has_belief:
        settings = settings.replace(estimator=settings.family.default("estimator"))
    # The grid's yardsticks play with any tracker.
    scenario = "on-grid" if settings.family.simulates_motion else catalogue.scenario(settings)
    found = {}
    for name in catalogue.names_with_role(scenario, catalogue.Role.YARDSTICK):
        own = settings if settings.family.simulates_motion else _with_changes(name, settings)
        found[name] = validate(making.make(name, own, 0), own, ttis)[metric(settings)]
    return found


def _with_changes(name: str, settings: Settings) -> Settings:
    return settings.replace(**making.env_changes(name, settings))
