"""Which episodes a seed stands for, and how long they are."""

from typing import Any

from beam_env import Settings

_USUAL_EPISODES = 200


def num_sequences(settings: Settings) -> int:
    """The drives that the env replays; 0 if it simulates its users."""
    return 0 if settings.recording is None else len(settings.recording.bounds) - 1


def steps_per_episode(settings: Settings) -> float:
    """The mean number of decisions in an episode."""
    if count := num_sequences(settings):
        return int(settings.recording.bounds[-1]) / count - 1
    return (settings.num_ttis - 1) * settings.num_users


def default_episodes(settings: Settings) -> int:
    """As many episodes as weigh every drive the same, or 200 where users are simulated.

    Few drives are played in several whole rounds, since each play has noise of its own. A
    prediction env's windows are the same in every play, so there each drive is played once.
    """
    drives = num_sequences(settings)
    if settings.family.forecasts:
        return drives
    return drives * max(_USUAL_EPISODES // drives, 1) if drives else _USUAL_EPISODES


def episode_seed(seed: int, episode: int) -> int:
    """The seed that an evaluation passes to `env.reset`."""
    return seed * 2**32 + episode


def episode_options(settings: Settings, seed: int, episode: int) -> dict[str, Any] | None:
    """Drives take turns."""
    count = num_sequences(settings)
    return {"sequence": (seed + episode) % count} if count else None
