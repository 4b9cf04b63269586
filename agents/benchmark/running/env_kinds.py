"""How an evaluation differs between the two kinds of env: tracking and prediction.

In a tracking env, an agent's pilots decide what it sees next, so it has to play step by step. In
the prediction env, no action changes what comes next, so a predictor is scored on many windows
(stretches of a recorded trajectory) at once. Each kind has one object here, which says how many
episodes to play, how to split them into pieces of work, and how to play a piece.

On recorded data, one episode replays one drive, which is a passage of a user past a base station.
"""

import abc
from typing import Any

from agents.benchmark.running.prediction_records import prediction_records
from agents.benchmark.running.tracking_records import tracking_records
from agents.common.episodes import num_sequences, steps_per_episode
from beam_env import Settings
from beam_env.common.types import Array

_USUAL_EPISODES = 200
_DECISIONS_OF_A_COMMAND = 2700  # a short run, so that a command with no flags answers soon
_STEPS_PER_PIECE = 450
# A piece of prediction holds all its windows in memory, so their size limits it too.
_WINDOWS_PER_PIECE = 10_000
_BYTES_PER_PIECE = 2**28


class EnvKind(abc.ABC):
    """How the episodes of one kind of env are counted, split into pieces and played."""

    @abc.abstractmethod
    def default_episodes(self, settings: Settings) -> int:
        """The number of episodes that `evaluate` plays unless it is told otherwise."""

    @abc.abstractmethod
    def command_episodes(self, settings: Settings) -> int | None:
        """The same for the `beam-env` command. None leaves it to `default_episodes`."""

    @abc.abstractmethod
    def steps_per_piece(self, settings: Settings) -> int:
        """The number of steps that one piece of work should have."""

    def split(self, settings: Settings, episodes: range) -> list[range]:
        """Split episodes into pieces of work.

        The split depends on the settings alone, so results do not depend on the number of workers.
        """
        size = max(1, round(self.steps_per_piece(settings) / steps_per_episode(settings)))
        return [episodes[first : first + size] for first in range(0, len(episodes), size)]

    @abc.abstractmethod
    def names_beams(self, agent: Any) -> bool:
        """Whether this agent chooses the data beam itself, and so needs no tracker."""

    @abc.abstractmethod
    def play(
        self,
        agent: Any,
        label: str,
        settings: Settings,
        episodes: range,
        *,
        seed: int,
        sample_seed: int,
        top_k: int,
        max_steps: int | None,
    ) -> dict[str, Array]:
        """Let an agent play some episodes.

        Args:
            agent: A fresh agent for these settings.
            label: The agent's name in error messages.
            settings: The settings of its env.
            episodes: The numbers of the episodes.
            seed: The seed of the evaluation, which decides what each episode holds.
            sample_seed: The seed of any random samples that the metrics need.
            top_k: The K of the top-K accuracy.
            max_steps: If given, each episode stops after this many steps.

        Returns:
            The records from which `Scores` computes the metrics.
        """


class TrackingKind(EnvKind):
    """The envs in which an agent chooses pilots or probes in every time slot."""

    def default_episodes(self, settings: Settings) -> int:
        """200 on simulated users. On drives, whole rounds through them, so each weighs the same.

        Few drives are played in several rounds, since each play has noise of its own.
        """
        drives = num_sequences(settings)
        if not drives:
            return _USUAL_EPISODES
        return drives * max(_USUAL_EPISODES // drives, 1)

    def command_episodes(self, settings: Settings) -> int:
        """Enough for about 2,700 decisions, in whole rounds through any drives, and at least 2."""
        drives = num_sequences(settings) or 1
        rounds = max(1, round(_DECISIONS_OF_A_COMMAND / steps_per_episode(settings) / drives))
        return max(2, drives * rounds)

    def steps_per_piece(self, settings: Settings) -> int:
        """The number of steps to aim at in one piece of work, which is the same for every env."""
        return _STEPS_PER_PIECE

    def names_beams(self, agent: Any) -> bool:
        """Whether the agent chooses its own data beam, which it does with a method `serve`."""
        return hasattr(agent, "serve")

    play = staticmethod(tracking_records)


class PredictionKind(EnvKind):
    """The env in which an agent ranks the beams of each window, and chooses no measurements."""

    def default_episodes(self, settings: Settings) -> int:
        """Each drive once, since its windows are the same in every play."""
        return num_sequences(settings)

    def command_episodes(self, settings: Settings) -> None:
        """No fixed number, since the drives that are long enough can differ within a sweep."""
        return None

    def steps_per_piece(self, settings: Settings) -> int:
        """The number of windows to aim at in one piece of work, fewer if they take much memory."""
        # `settings.own` is the prediction env's own part, which knows the size of one window.
        return min(_WINDOWS_PER_PIECE, _BYTES_PER_PIECE // settings.own.window_bytes(settings))

    def names_beams(self, agent: Any) -> bool:
        """Whether the agent chooses its own data beam, as every predictor does."""
        return True  # a predictor's first-ranked beam is its data beam

    def play(
        self,
        agent: Any,
        label: str,
        settings: Settings,
        episodes: range,
        *,
        seed: int,
        sample_seed: int,
        top_k: int,
        max_steps: int | None,
    ) -> dict[str, Array]:
        """Score the agent on the windows of one drive for each episode, and return the records.

        Nothing is sampled here, so `sample_seed` has no effect.
        """
        # Episodes cycle through the recording's drives, and the seed picks the first.
        drives = [(seed + episode) % len(settings.recording) for episode in episodes]
        return prediction_records(agent, label, settings, drives, top_k, max_steps)


# The kind of an env, by what its agents measure.
_KINDS = {"pilots": TrackingKind(), "powers": TrackingKind(), "windows": PredictionKind()}


def kind_of(settings: Settings) -> EnvKind:
    """The object that counts, splits and plays the episodes of this env."""
    return _KINDS[settings.family.measures]
