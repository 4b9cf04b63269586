"""Which episodes an evaluation plays for a given seed, and how long they are.

An env either simulates its users or replays a recording. A recording consists of drives, which are
passages of one user past a base station, and each episode replays one drive, or in a cell those of
one base station. The env calls the number of a drive its `sequence`.
"""

from typing import Any

from beam_env import Settings


def num_sequences(settings: Settings) -> int:
    """The number of different episodes that the env replays, or 0 if it simulates its users."""
    return 0 if settings.recording is None else len(settings.recorded_episodes.sequences)


def steps_per_episode(settings: Settings) -> float:
    """The mean number of decisions in an episode, counting one for each user and step.

    The first time slot of an episode belongs to the reset, so it takes no decision.
    """
    if num_sequences(settings):
        return float(settings.recorded_episodes.steps.mean()) * settings.num_users
    return (settings.num_ttis - 1) * settings.num_users


def episode_seed(seed: int, episode: int) -> int:
    """The seed for `env.reset` in one episode of an evaluation.

    Args:
        seed: The seed of the whole evaluation. Different seeds share no episode.
        episode: The number of the episode, counted from 0.
    """
    return seed * 2**32 + episode


def episode_options(settings: Settings, seed: int, episode: int) -> dict[str, Any] | None:
    """The options for `env.reset` in one episode of an evaluation.

    Args:
        settings: The env's settings.
        seed: The seed of the whole evaluation, which decides the first drive.
        episode: The number of the episode, counted from 0.

    Returns:
        The option that chooses the drive, so that successive episodes cycle through all drives.
        None if the env simulates its users.
    """
    count = num_sequences(settings)
    if not count:
        return None
    return {"sequence": settings.recorded_episodes.sequences.item((seed + episode) % count)}
