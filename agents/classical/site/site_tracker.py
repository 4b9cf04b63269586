"""The agent `site-tracker`, which runs a Bayes filter that is fitted to each base station.

A *site* is one base station, and its *survey* holds earlier trajectories with the power of every
beam at each step. The filter is the env's tracker "agile", with the model that
`beam-env fit --kind site` makes: tables of the directions in which the survey's strongest rays lay,
and of the jumps between them. An env has one tracker for all its sites, so the agent runs its own
copy, and fits it anew to each survey. The training beams are those of the agent `spread-beams`.

The base class `WholeScheme` is for agents that do their own tracking. It calls `_begin` at the
start of an episode, and then in each time slot `_send` for the training beams and `_receive` with
their measurement.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.wide_beams import SpreadBeams
from agents.classical.site.aids import lacks_survey, unsurveyed
from agents.classical.site.model import USUAL_PERIOD_S
from agents.classical.site.survey import read_survey
from agents.scheme import WholeScheme, untimely
from beam_env import Settings
from beam_env.arrays import Sounding
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import sent_beams
from beam_env.fitting import site_model, survey_tables
from beam_env.trackers import make_tracker

# A tracker serves a batch of users, and takes the indices of those to update. This batch has one.
_ONLY_ROW = np.zeros(1, np.int64)


@built_in("site-tracker", families=("scene",), tracker="none", plot_style=2)
class SiteTracker(WholeScheme):
    """Sends the beams of `spread-beams`, with a tracker that learns from the site's survey.

    The tracker is a Bayes filter. It learns in which directions the survey's strongest rays lay,
    and where they jumped to. It needs the env argument `survey_drives`.

    Args:
        doubt: The number of surveyed visits to a direction at which the survey's statistics get
            half of their full weight. A higher value trusts the survey less.
        pull: Each prior is multiplied by how often the survey saw each state, raised to this power.
        blur: The angle over which the survey's directions are smoothed, in degrees.
        usual_jumps: The fraction that the tracker keeps of its general probabilities of a jump,
            beside the jumps that the survey saw.
        width: The least horizontal width of each beam, in beamwidths (from a narrow beam's peak to
            its first null).
        spacing: The distance between the centres of neighbouring beams, as a multiple of the width.
        growth: The width that is added for each beamwidth of the prior's spread.
        mass: The prior's spread is the distance from its peak that holds this probability.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        doubt: float = 3.0,
        pull: float = 0.3,
        blur: float = 0.5,
        usual_jumps: float = 0.5,
        width: float = 1.5,
        spacing: float = 2 / 3,
        growth: float = 1.5,
        mass: float = 0.7,
    ) -> None:
        super().__init__(env, seed)
        self._tracker_settings = self.settings.replace(estimator="agile")
        self._pilots = SpreadBeams(
            self._tracker_settings, seed, width=width, spacing=spacing, growth=growth, mass=mass
        )
        self._model_options: dict[str, Any] = {
            "site_doubt": doubt,
            "site_pull": pull,
            "site_blur": blur,
        }
        self._usual_jumps = checks.number("usual_jumps", usual_jumps, 0.01, 1)
        # This carries the beams and their measurement to the tracker, for a batch of 1 user.
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        self._sounding = Sounding(1, self.settings.num_antennas, self.settings.num_beams)
        self._filter: Any = None

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None.

        The agent needs a survey, each time slot's measurements at once, and an env that
        `spread-beams` can play.
        """
        # `untimely` refuses an env that sends pilots one by one, skips time slots, or delays its
        # measurements. Its first argument starts the message.
        return (
            super().unsuited(settings)
            or lacks_survey(settings)
            or untimely("is a scheme that", settings)
            or SpreadBeams.unsuited(settings)
        )

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        """Fit a tracker to `env.unwrapped.survey(site)`, in place of any earlier one."""
        # This checks the survey. Only its powers are used, on which the period has no effect.
        power = read_survey(survey, self.settings.num_angles, USUAL_PERIOD_S).power
        tables = survey_tables(self._tracker_settings, {**survey, "power": power})
        tracker_class: Any = self._tracker_settings.tracker()[0]
        model = site_model(tracker_class.default_model, tables, self._usual_jumps)
        model = dataclasses.replace(model, **self._model_options)
        options = dataclasses.replace(self._tracker_settings.tracker_options(), model=model)
        self._filter = make_tracker("agile", options, 1)  # for a batch of one user

    def _begin(self, first_shares: Array) -> None:
        """Start the tracker. `first_shares` (1, codewords) is 1 at the best beam, or else flat."""
        if self._filter is None:
            raise unsurveyed()
        first_beam = first_shares.argmax() if first_shares.max() == 1 else -1  # -1 means unknown
        key = self.rng.integers(2**63, size=1, dtype=np.uint64)  # seeds the tracker's draws
        # `know` sets the belief from the first beam, and `begin` makes the first prior from that.
        self._filter.know(_ONLY_ROW, np.array([[first_beam]]), key)
        self._filter.begin(_ONLY_ROW)
        self._pilots.reset()

    def _send(self, prior: Array) -> Array:
        """Choose the training beams from the prior of this tracker, and ignore the env's."""
        return sent_beams(self._pilots.act(self._filter.priors[0]))

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Track with the phases `sent` (num_antennas, beams) and their measurement (beams,)."""
        self._sounding.steer(_ONLY_ROW, sent.astype(float))
        self._sounding.measurement[0] = measurement
        # The tracker's arrays start with axes of users and of paths, each of length 1 here.
        return int(self._filter.step(_ONLY_ROW, self._sounding)[0, 0])

    def rank_beams(self) -> Array:
        """The posterior of each codeword, from which top-K accuracy is found."""
        return self._filter.posterior[0, 0]
