"""The unit of work of an evaluation: one agent on a few episodes.

An evaluation is split into such pieces so that workers can play them in parallel, and so that an
interrupted run can resume from the pieces that it has finished. A piece makes its own agent and
seeds, so it gives the same records wherever and whenever it is played.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.env_kinds import kind_of
from agents.networks.policy import OutsideTrainingWarning
from beam_env import Settings
from beam_env.common import provenance
from beam_env.common.registry import look_for_modules_in
from beam_env.common.types import Array
from beam_env.envs import scoring

# The named arrays that a piece yields. tracking_records.py and prediction_records.py list them.
Records = dict[str, Array]


@dataclass(frozen=True)
class Piece:
    """One agent on a fixed range of episodes.

    Attributes:
        contestant: The recipe for making the agent.
        settings: The env's settings, with the agent's own changes already made.
        seed: The seed of the whole evaluation.
        episodes: The numbers of the episodes to play.
        top_k: The K of the top-K accuracy.
        max_steps: If given, each episode stops after this many steps, as in a short trial.
    """

    contestant: Contestant
    settings: Settings
    seed: int
    episodes: range
    top_k: int
    max_steps: int | None = None

    @property
    def has_user_code(self) -> bool:
        """Whether the agent, the tracker or the channel comes from outside this package."""
        # A user's tracker or channel is given as a class, or named as 'module:Class'.
        parts = self.settings.estimator, self.settings.channel
        has_users_part = any(callable(part) or ":" in str(part) for part in parts)
        return has_users_part or not self.contestant.is_built_in


def run_piece(piece: Piece) -> Records:
    """Play a piece.

    Returns:
        Its records, together with `held_out_notices`. Those are warnings that the agent has read
        the test data. The caller must give them, since a worker's warnings would not reach the
        user.
    """
    try:
        # `scoring` collects those warnings in a list.
        with scoring() as notices:
            records = _play(piece)
        return records | {"held_out_notices": np.array(notices, str)}
    except Exception as error:
        # This adds to the error the line of the user's code that raised it.
        provenance.note_place(error, piece.contestant.source_file())
        raise


def _play(piece: Piece) -> Records:
    """Make the piece's agent, and let it play in the way that suits the kind of env."""
    look_for_modules_in(piece.contestant.folder)
    seeds = np.random.SeedSequence([piece.seed, piece.episodes[0]])
    # `sample_seed` is for the random samples that some metrics draw.
    agent_seed, sample_seed = seeds.generate_state(2).tolist()
    with warnings.catch_warnings():
        # This warning was already given once, when the agent was checked before the run.
        warnings.simplefilter("ignore", OutsideTrainingWarning)
        agent = piece.contestant.agent(piece.settings, agent_seed)
    return kind_of(piece.settings).play(
        agent,
        piece.contestant.label,
        piece.settings,
        piece.episodes,
        seed=piece.seed,
        sample_seed=sample_seed,
        top_k=piece.top_k,
        max_steps=piece.max_steps,
    )
