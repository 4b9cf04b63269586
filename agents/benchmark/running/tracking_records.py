"""Plays an agent in a tracking env, and records all that the metrics need.

A step is one time slot (TTI). Beams are indices into the codebook, and -1 is a path that does not
exist. The genie is an oracle that always uses the best beam and sends no pilots. The records are
named arrays. These have one entry for each step, with the episodes end to end:

    true_index          (steps, users, paths)  the best beam
    estimated_index     (steps, users, paths)  the data beam that was used
    nearest_best_index  (steps, users, paths)  the best beam, with ties going to the data beam
    in_top_k            (steps, users, paths)  whether the best beam was among the K ranked highest
    switched            (steps, users)         whether the data beam changed
    switched_panel      (steps, users)         whether the handset changed its antenna panel
    rate, ideal_rate    (steps, users)         the net bit/s/Hz of the agent and of the genie
    gain_loss_db        (steps, users)         the loss against the best beam
    expected_error      (steps, users)         the low-variance estimate of the error probability
    bound               (steps, users)         the closed-form upper bound on that probability
    line_of_sight       (steps,)               whether the user was in sight
    blocked             (steps,)               whether a blocker was in the way
    drive               (steps, users)         in a cell, the drive of the user in each seat
    seconds             (steps,)               the time that the agent took

In a cell, `line_of_sight` and `blocked` have an axis of users too.

These have one entry for each episode:

    steps        its number of steps
    sequence     the recorded trajectory that it replayed, in a cell the first, or 0
    serves       whether the agent chose the data beam itself
    first_rate   the rate of the initial beam sweep, and `first_ideal_rate` the genie's
    play_digest  a hash of what the agent saw and did, to notice when it plays differently

A record is left out where the env or the agent does not provide it. Any further metric with a
`from_info` is recorded under its own name.
"""

import hashlib
import itertools
from typing import Any

import numpy as np

from agents.benchmark.running.top_k import TopK
from agents.common import metrics
from agents.common.episodes import episode_options, episode_seed
from agents.common.expectations import expectations_for
from agents.common.playing import play
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import Belief, make_env, muted


def tracking_records(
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
    """Play some episodes and return their records. `EnvKind.play` explains the arguments."""
    recorder = _Recorder(settings, top_k, sample_seed, hasattr(agent, "serve"))
    sees_only = None
    if recorder.needs_belief and not Belief.is_shown(settings):
        # The env shows the belief for the recorder's sake, and the agent does not get to see it.
        (sees_only,) = settings.observations
        with muted():
            settings = settings.replace(observations=(sees_only, Belief.name))
    env = make_env(settings)
    for episode in episodes:
        # On recorded data, these options choose the trajectory to replay. Otherwise they are None.
        options = episode_options(settings, seed, episode)
        observation, info = env.reset(seed=episode_seed(seed, episode), options=options)
        recorder.begin(info, options)
        steps = play(env, agent, label, observation, info, sees_only)
        for step in itertools.islice(steps, max_steps):
            recorder.add(*step)
    return recorder.arrays()


class _Recorder:
    """Collects the records of one agent, episode by episode and step by step."""

    def __init__(self, settings: Settings, top_k: int, seed: int, serves: bool) -> None:
        self._settings = settings
        self._top_k = TopK(settings, top_k)
        self._serves = serves
        self._array = settings.antenna_array()
        # The expected error is that of the tracker's data beam, and not of an agent's own.
        self._expectations = None if serves else expectations_for(settings, seed)
        self._records: dict[str, list] = {}
        self._digests: list[Any] = []  # one running hash for each episode

    @property
    def needs_belief(self) -> bool:
        """Whether it works out expected errors, which start from the tracker's prior."""
        return self._expectations is not None

    def _append(self, **values: object) -> None:
        """Add each value to the list of records that its keyword names."""
        for key, value in values.items():
            self._records.setdefault(key, []).append(value)

    def begin(self, info: dict, options: dict | None) -> None:
        """Start an episode, given the `info` and the options of its reset."""
        self._append(steps=0, sequence=options["sequence"] if options else 0, serves=self._serves)
        if self._expectations:
            self._expectations.begin(info)
        self._top_k.begin()
        self._digests.append(hashlib.sha256())
        self._serving = np.reshape(info["estimated_index"], (self._settings.num_users, -1))
        # Who has taken a seat of a cell since the last step, and so has no earlier data beam.
        self._is_new = np.zeros(self._settings.num_users, bool)
        if "spectral_efficiency" in info:  # the reset has a rate only if it made a beam sweep
            self._append(
                first_rate=np.mean(info["spectral_efficiency"]),
                first_ideal_rate=np.mean(info["ideal_spectral_efficiency"]),
            )

    def add(self, prior: Array, action: Array, info: dict, seconds: float) -> None:
        """Record one TTI.

        Args:
            prior: The tracker's belief before the action, or else the env's observation.
            action: The beams that the agent sent, which may be none.
            info: The env's `info` after the action.
            seconds: The time that the agent took.
        """
        settings = self._settings
        self._records["steps"][-1] += 1
        truth = np.reshape(info["true_index"], (settings.num_users, settings.num_paths))
        before = self._serving
        self._serving = np.reshape(info["estimated_index"], truth.shape)
        for values in (prior, action, self._serving):
            self._digests[-1].update(np.asarray(values).tobytes())
        # The handset's antenna panel for the previous and the new data beam, or None if no handset.
        panels = self._array.panel_of(np.array([before, self._serving]))
        if panels is not None:
            self._append(switched_panel=(panels[0] != panels[1]).any(1))
        best = truth
        if settings.powers is not None:
            # Measured powers often come in whole dB, so several beams can be the best.
            # An env on measured powers has one user and one path, so `truth` has a single entry.
            ties_best = info["gain_loss_db"] == 0 and truth.item() >= 0
            best = self._serving if ties_best else truth
            self._append(nearest_best_index=best)
        hits = self._top_k.hits(best, action, info)
        if hits is not None:
            self._append(in_top_k=hits)
        self._append(
            true_index=truth,
            estimated_index=self._serving,
            switched=(self._serving != before).any(1) & ~self._is_new,
            seconds=seconds,
            **{name: np.ravel(each) for name, each in metrics.from_info(info, settings).items()},
        )
        if "spectral_efficiency" in info:
            self._append(
                rate=np.ravel(info["spectral_efficiency"]),
                ideal_rate=np.ravel(info["ideal_spectral_efficiency"]),
            )
        self._append(**{key: info[key] for key in ("line_of_sight", "blocked") if key in info})
        if "new_user" in info:
            self._append(drive=info["sequence"])
            self._is_new = info["new_user"]
        if self._expectations:
            self._append(**self._expectations(prior, action, info))

    def arrays(self) -> dict[str, Array]:
        """All records so far, as arrays."""
        records = self._records | {"play_digest": [each.hexdigest() for each in self._digests]}
        return {key: np.array(values) for key, values in records.items()}
