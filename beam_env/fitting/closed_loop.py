"""Scores a tracker by playing each drive of an env once, with an agent that chooses the pilots.

A drive is one user's recorded trajectory. It would be cheaper to score trackers on recorded pilots,
but that misleads. Pilots that another tracker aimed well make a tracker with a vague belief look
good, although it would aim its own pilots badly.
"""

from collections.abc import Callable

import numpy as np

from beam_env.channels.link import IDEAL_RATE, LOSS, RATE
from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation

_DB_PER_BIT = 3.0  # at a high SNR, 3 dB more give one more bit/s/Hz


def drive_scores(
    settings: Settings, act: Callable[[Array], Array], seed: int
) -> tuple[float, float]:
    """Play all drives side by side, and average the data beam's quality over their time slots.

    Args:
        settings: The settings of an env on drives, with the tracker to score.
        act: Maps a batch of observations to a batch of actions.
        seed: The seed of the env's random draws.

    Returns:
        The mean loss of beamforming gain in dB, and the cost that a fit minimises. The cost is
        that loss plus the rate that is lost against the ideal one, converted to dB.
    """
    # The batch has one env, or row, for each drive.
    count = len(settings.recording)
    simulation = Simulation(settings, count)
    keys = np.random.SeedSequence(seed).generate_state(count, np.uint64)
    for drive in range(count):
        # The arguments are the rows to reset, the random key that seeds each, and the drive.
        simulation.reset(simulation.all_rows[[drive]], keys[[drive]], drive)

    channel = simulation.channel
    actions = np.zeros((count, *settings.action_shape))
    totals = np.zeros(len(simulation.quality))  # the sums of the scores
    steps = 0
    while True:
        # These are the rows that have not reached their drive's last time slot (TTI).
        running = np.flatnonzero(channel.clock.ttis < channel.last_ttis)
        if len(running) == 0:
            break
        actions[running] = act(simulation.tracker.priors[running].astype(np.float32))
        simulation.step(running, actions)
        totals += simulation.quality[:, running].sum(1)
        steps += len(running)
    loss, rate, ideal = (totals[[LOSS, RATE, IDEAL_RATE]] / steps).tolist()
    return loss, loss + _DB_PER_BIT * (ideal - rate)
