"""Pilots that were recorded on drives, to score many trackers on the same ones."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beam_env.arrays.phases import quantize
from beam_env.arrays.sounding import Sounding
from beam_env.channels.link import MAX_GAIN_LOSS_DB
from beam_env.common.jit import Array
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation
from beam_env.trackers.base import make_tracker


class _Step(NamedTuple):
    rows: Array  # the drives that are still running
    beams: Array
    measurement: Array
    losses: Array  # (rows, num_codewords), dB


class RecordedPilots:
    """Every drive of an env once, under the pilots of `act`."""

    def __init__(self, settings: Settings, act: Callable[[Array], Array], seed: int) -> None:
        self._settings, count = settings, len(settings.recording)
        run = Simulation(settings.replace(initial_pilots=None), count)
        self._keys = np.random.SeedSequence(seed).generate_state(count, np.uint64)
        for drive in range(count):
            run.reset(run.all_rows[[drive]], self._keys[[drive]], drive)
        self._first_bins, self._steps = run.channel.truth.bins.copy(), []
        words = np.exp(-1j * quantize(settings.antenna_array().codebook, settings.phase_bits))
        actions, channel = np.zeros((count, *settings.action_shape)), run.channel
        while len(rows := np.flatnonzero(channel.clock.ttis < channel.last_ttis)):
            actions[rows] = [act(run.tracker.priors[row].astype(np.float32)) for row in rows]
            run.step(rows, actions)
            vectors = channel.truth.vectors[rows]
            powers = np.abs((vectors[:, 0] + 1j * vectors[:, 1]) @ words) ** 2 + 1e-300
            losses = np.minimum(-10 * np.log10(powers / powers.max(1)[:, None]), MAX_GAIN_LOSS_DB)
            heard = run.sounding.beams[rows], run.sounding.measurement[rows]
            self._steps.append(_Step(rows, *heard, losses.astype(np.float32)))

    def scores(self, model: Any) -> tuple[float, float]:
        """The mean loss in dB, and the mean surprise in nats at which beams were good."""
        settings, count = self._settings, len(self._keys)
        options = dataclasses.replace(settings.tracker_options(), model=model)
        tracker = make_tracker(settings.estimator, options, count)
        sounding = Sounding(count, settings.num_antennas, settings.num_beams)
        tracker.know(np.arange(count), self._first_bins, self._keys)
        tracker.begin(np.arange(count))
        loss = surprise = 0.0
        for rows, beams, measurement, losses in self._steps:
            sounding.beams[rows], sounding.measurement[rows] = beams, measurement
            loss += np.take_along_axis(losses, tracker.step(rows, sounding)[rows], 1).sum()
            good = (tracker.posterior[rows, 0] * np.exp(-losses / 2)).sum(1)
            surprise -= np.log(good + 1e-4).sum()
        total = sum(len(step.rows) for step in self._steps)
        return float(loss / total), float(surprise / total)
