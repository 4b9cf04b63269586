"""Every drive of an env once, with an agent in the loop.

Scoring trackers on recorded pilots would be cheaper, but misleads: pilots that another tracker
aimed well reward a vague one, which then aims its own badly.
"""

from collections.abc import Callable

import numpy as np

from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation

_DB_PER_BIT = 3.0


def drive_scores(
    settings: Settings, act: Callable[[Array], Array], seed: int
) -> tuple[float, float]:
    """The mean gain loss in dB, and that plus the lost rate in the same unit.

    act: from a batch of observations to their actions.
    """
    count = len(settings.recording)
    run, keys = (
        Simulation(settings, count),
        np.random.SeedSequence(seed).generate_state(count, np.uint64),
    )
    for drive in range(count):
        run.reset(run.all_rows[[drive]], keys[[drive]], drive)
    actions, channel, totals, steps = (
        np.zeros((count, *settings.action_shape)),
        run.channel,
        np.zeros(3),
        0,
    )
    while len(rows := np.flatnonzero(channel.clock.ttis < channel.last_ttis)):
        actions[rows] = act(run.tracker.priors[rows].astype(np.float32))
        run.step(rows, actions)
        totals, steps = totals + run.quality[:, rows].sum(1), steps + len(rows)
    loss, rate, ideal = (totals / steps).tolist()
    return loss, loss + _DB_PER_BIT * (ideal - rate)
