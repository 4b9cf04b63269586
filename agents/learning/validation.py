"""Scores a policy during its training, for the learning curve and for picking its best version.

The episodes have seeds of their own. If the policy trains on shipped drives, they are on the
shipped validation drives. A result, or point of the curve, is a dictionary with three metrics, each
with a 95% interval under `<metric>_ci95`:

- `tep`, the tracking error probability: how often the estimated beam is not the best one.
- `gain_loss_db`, the data beam's mean loss against the best beam.
- `rate_share`, the rate relative to that of an oracle. Measured powers have no rate.

With `variable_pilots` it also has `pilots_per_tti`, the mean number of pilots in a time slot.
"""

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
from beam_env.wrappers import end_to_end_batch, make_view

_SEED = 2**20  # far from the seeds of training, and from the small ones that evaluations use
# About how many time slots (TTIs) a validation plays.
TTIS = 1800
LEVEL_TTIS = 360  # for a baseline with a simulated user, since baselines can be slow
COUNTED_TTIS = 9000  # for a simulated user without a filter, whose errors can only be counted


def on_validation_drives(settings: Settings) -> Settings | None:
    """The same env on the validation drives that go with its shipped training drives, or None."""
    source = getattr(settings.rays, "source", "")
    # `SHIPPED` maps each shipped set of drives, which are recorded trajectories, to its split.
    if SHIPPED.get(source) != "train":
        return None
    name = source.replace("train", "validation")
    if SHIPPED[name] != "validation":  # a set such as "munich" has no validation set of its own
        name = "validation"
    try:
        # `muted` silences the warning about using test data, which the user has already had.
        with muted():
            changed = settings.replace(rays=name)
            make_env(changed)
    except ValueError:  # an argument fits only the training drives, such as a site's tracker model
        return None
    return changed


def metric(settings: Settings) -> str:
    """The name of the metric by which the benchmark ranks agents in such an env."""
    if settings.family.ranked_by == "tep":
        return "tep"
    return "gain_loss_db" if settings.powers is not None else "rate_share"


def _error(settings: Settings, info: dict[str, Any]) -> float:
    """The fraction of one TTI's users or paths whose best beam was not found."""
    truth, estimate = np.asarray(info["true_index"]), np.asarray(info["estimated_index"])
    found = found_paths(truth, estimate) if settings.num_paths > 1 else truth == estimate
    return 1 - float(found.mean())


def _episodes(settings: Settings, ttis: int) -> list[dict[str, Any] | None]:
    """The `reset` options of each episode to play, for about `ttis` time slots in all.

    The shipped validation drives are all played, once each, however long that takes.
    """
    if SHIPPED.get(getattr(settings.recording, "source", "")) == "validation":
        return [{"sequence": drive} for drive in range(num_sequences(settings))]
    return [None] * max(2, round(ttis / steps_per_episode(settings)))


def validate(agent: Any, settings: Settings, ttis: int | None = None) -> dict[str, Any]:
    """Score an agent on validation episodes.

    If the tracker's model is the true one, each TTI counts its expected error, which is far less
    noisy than whether an error happened.

    Args:
        agent: An agent that is ready to play this env.
        settings: The env's settings.
        ttis: About how many time slots to play. By default it is `TTIS`.

    Returns:
        A point of the learning curve.
    """
    env = make_env(settings)
    episodes = _episodes(settings, ttis or TTIS)
    steps, errors, losses, rates, ideal_rates, pilots = np.zeros((6, len(episodes)))
    expect = Expectations(settings, _SEED) if model_is_true(settings) else None
    for episode, options in enumerate(episodes):
        start = env.reset(seed=episode_seed(_SEED, episode), options=options)
        for prior, action, info, _ in play(env, agent, "policy", *start):
            error: Any
            if expect:
                error = expect(prior, action, info)["expected_error"]
            else:
                error = _error(settings, info)
            steps[episode] += 1
            errors[episode] += np.mean(error)
            losses[episode] += np.mean(info["gain_loss_db"])
            rates[episode] += np.mean(info.get("spectral_efficiency", 0))
            ideal_rates[episode] += np.mean(info.get("ideal_spectral_efficiency", 0))
            pilots[episode] += np.mean(info["num_pilots"])
    return _point(settings, steps, errors, losses, rates, ideal_rates, pilots)


def validate_end_to_end(policy: EndToEndPolicy, settings: Settings) -> dict[str, Any]:
    """Score an end-to-end policy as `validate` would, with all episodes in one vector env.

    No filter gives an expected error here, so a simulated user plays more episodes.
    """
    episodes = _episodes(settings, TTIS if num_sequences(settings) else COUNTED_TTIS)
    envs: Any = end_to_end_batch(settings, len(episodes), policy.action)
    num_options = make_view(settings).action_space.nvec
    seeds: Any = [episode_seed(_SEED, episode) for episode in range(len(episodes))]
    seen, _ = envs.reset(seed=seeds)
    for episode, options in enumerate(episodes):
        if options:  # a reset takes one set of options, so each env is sent to its drive in turn
            alone = np.arange(len(episodes)) == episode
            seen, _ = envs.reset(seed=seeds, options={**options, "reset_mask": alone})
    totals = np.zeros((6, len(episodes)))  # the arrays for `_point`
    playing = np.ones(len(episodes), bool)  # only each env's first episode counts
    state = None
    while playing.any():
        actions, state = policy.decide(seen, num_options, state)
        seen, _, _, truncated, info = envs.step(actions)
        scores = (
            1,
            info["true_index"] != info["estimated_index"],
            info["gain_loss_db"],
            info.get("spectral_efficiency", 0),
            info.get("ideal_spectral_efficiency", 0),
            info["num_pilots"],
        )
        totals += [playing * score for score in scores]
        playing &= ~truncated
    return _point(settings, *totals)


def _point(
    settings: Settings,
    steps: Array,
    errors: Array,
    losses: Array,
    rates: Array,
    ideal_rates: Array,
    pilots: Array,
) -> dict[str, Any]:
    """A point of the curve, from arrays (episodes,) that hold each episode's sums over its TTIs."""
    point: dict[str, Any] = {}
    means = {"tep": errors, "gain_loss_db": losses}
    if settings.variable_pilots:
        means["pilots_per_tti"] = pilots
    for name, values in means.items():
        point[name], point[f"{name}_ci95"] = statistics.mean_interval(values, steps)
    if ideal_rates.any():
        point["rate_share"], point["rate_share_ci95"] = statistics.mean_interval(rates, ideal_rates)
    return point


def levels(settings: Settings) -> dict[str, float]:
    """The baseline agents' scores, by name, which the plot shows as horizontal lines.

    Drives differ widely, so on drives the baselines play the same episodes as the policy does.
    """
    ttis = TTIS if num_sequences(settings) else LEVEL_TTIS
    # The baselines need a belief, so an env without a filter gets its default tracker back.
    if not settings.tracker()[0].has_belief:
        settings = settings.replace(estimator=settings.family.default("estimator"))
    # A simulated user gets the baselines of the paper's env, which play with any tracker.
    # The catalogue lists them by scenario, and `YARDSTICK` marks those for learning curves.
    scenario = "on-grid" if settings.family.simulates_motion else catalogue.scenario(settings)
    found = {}
    for name in catalogue.names_with_role(scenario, catalogue.Role.YARDSTICK):
        played = settings if settings.family.simulates_motion else _with_changes(name, settings)
        found[name] = validate(making.make(name, played, seed=0), played, ttis)[metric(settings)]
    return found


def _with_changes(name: str, settings: Settings) -> Settings:
    """The settings with the arguments that a built-in agent brings, such as its tracker."""
    return settings.replace(**making.env_changes(name, settings))
