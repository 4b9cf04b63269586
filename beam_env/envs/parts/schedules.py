"""When pilots are sent: all at once in every TTI, one by one, now and then, or never."""

import numpy as np

from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs import feedback
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import Simulation


class PilotByPilot(Simulation):
    """A step is one pilot. The user moves before a TTI's first, and is served after its last."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        super().__init__(settings, num_envs)
        self.steps_per_tti, count = settings.num_beams, len(self.all_rows)
        self._phases = np.zeros((count, settings.num_antennas, settings.num_beams))

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        super().reset(rows, episode_keys, sequence)
        self.pilots_sent[rows] = 0

    def step(self, rows: Array, actions: Array) -> None:
        links, sounding, sent = self.links, self.sounding, self.pilots_sent
        phases = checks.finite("The action", actions.reshape(len(sent), -1)[rows])
        self._phases[rows, :, sent[rows]] = phases
        links.aim(rows, self._phases, sounding)
        links.advance(rows[sent[rows] == 0])
        links.send_pilots(rows, sounding)
        sent[rows] += 1
        # A beam of zeros that heard nothing leaves every likelihood as it is.
        is_out = np.arange(self.steps_per_tti) < sent[rows, None]
        sounding.beams[rows] *= is_out[:, None, None]
        sounding.measurement[rows] *= is_out
        if len(waiting := rows[~is_out[:, -1]]):
            self.tracker.infer(waiting, sounding)
        if len(done := rows[is_out[:, -1]]):
            links.send_data(done, self.tracker.step(done, sounding), self.steps_per_tti)
            sent[done] = 0

    def observations(self) -> Array:
        tracker, options = self.settings.tracker()
        priors, sent, beams = self.tracker.priors, self.pilots_sent, self.sounding.beams
        started = (sent > 0)[:, None]
        seen = feedback.Feedback(
            priors,
            np.where(
                started, self.tracker.posterior[:, 0], tracker.angle_priors(options, priors)[:, 0]
            ),
            np.where(
                np.arange(self.steps_per_tti) < sent[:, None, None],
                np.arctan2(beams[:, 1], beams[:, 0]),
                0,
            )[..., :-1],
            (self.sounding.measurement * started)[:, :-1],
            sent,
        )
        return feedback.join(seen)

    def observation(self) -> Array:
        return self.observations()[0]


class Periodic(Simulation):
    """Pilots in every `sounding_period`-th TTI. In between, the tracker and the data beam rest."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        super().__init__(settings, num_envs)
        self._held = self.tracker.estimate.copy()

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        super().reset(rows, episode_keys, sequence)
        self._held[rows] = np.maximum(self.tracker.estimate[rows], 0)

    def step(self, rows: Array, actions: Array) -> None:
        links, sounding = self.links, self.sounding
        links.aim(rows, actions, sounding)
        is_due = self.channel.clock.ttis[rows] % self.settings.sounding_period == 0
        links.advance(rows)
        if len(due := rows[is_due]):
            links.send_pilots(due, sounding)
            self._held[due] = self.tracker.step(due, sounding)[due]
            links.send_data(due, self._held, self.settings.num_beams)
        sounding.measurement[rows[~is_due]] = 0
        links.send_data(rows[~is_due], self._held, 0)

    def send_data_again(self, rows: Array, chosen: Array) -> None:
        was_due = (self.channel.clock.ttis[rows] - 1) % self.settings.sounding_period == 0
        super().send_data_again(rows[was_due], chosen)
        self.links.send_data(rows[~was_due], chosen, 0)


class Told(Simulation):
    """No pilots. The tracker is told the truth, as a reference for those that are not."""

    def step(self, rows: Array, actions: Array) -> None:
        self.links.aim(rows, actions, self.sounding)
        self.links.advance(rows)
        chosen = self.tracker.tell(rows, self.channel.truth.bins)
        if self.settings.num_paths > 1:
            chosen = self.tracker.told_data_beam(self.links.best_beams)
        self.links.send_data(rows, chosen, 0)

    def send_data_again(self, rows: Array, chosen: Array) -> None:
        self.links.send_data(rows, chosen, 0)


class AfterFullSweep(Simulation):
    """Each drive starts from the powers of all beams, which are not charged for."""

    def __init__(self, settings: Settings, num_envs: int) -> None:
        super().__init__(settings, num_envs)
        self._full = self._even_sweep(settings.num_angles)

    def reset(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        self.links.begin(rows, episode_keys, sequence)
        self.links.send_pilots(rows, self._full)
        self.tracker.acquire(rows, self._full, self.channel.clock.keys)
        self.tracker.begin(rows)


def make_simulation(settings: Settings, num_envs: int) -> Simulation:
    if settings.feedback == "pilot":
        return PilotByPilot(settings, num_envs)
    if settings.tracker()[0].is_told:
        return Told(settings, num_envs)
    if settings.family.starts_with_full_sweep:
        return AfterFullSweep(settings, num_envs)
    return (Periodic if settings.sounding_period > 1 else Simulation)(settings, num_envs)
