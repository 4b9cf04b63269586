"""The tracker of `beam-env fit --kind site`, fitted to each site's survey as it comes."""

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
from beam_env.fitting import site_model, survey_tables
from beam_env.trackers import make_tracker

_ONLY_ROW = np.zeros(1, np.int64)


@built_in("site-tracker", families=("scene",), tracker="none", look=2)
class SiteTracker(WholeScheme):
    """The agile tracker under spread-beams, told where the survey's rays lay and jumped.

    doubt, pull and blur are a site model's `site_doubt`, `site_pull` and `site_blur`.
    usual_jumps: the share that it keeps of any street's jumps. The rest are spread-beams'.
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
        self._tracked = self.settings.replace(estimator="agile")
        self._pilots = SpreadBeams(
            self._tracked, seed, width=width, spacing=spacing, growth=growth, mass=mass
        )
        self._values: dict[str, Any] = {"site_doubt": doubt, "site_pull": pull, "site_blur": blur}
        self._usual_jumps = checks.number("usual_jumps", usual_jumps, 0.01, 1)
        self._sounding = Sounding(1, self.settings.num_antennas, self.settings.num_beams)
        self._filter: Any = None

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        return (
            super().unsuited(settings)
            or lacks_survey(settings)
            or untimely("is a scheme that", settings)
            or SpreadBeams.unsuited(settings)
        )

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        power = read_survey(survey, self.settings.num_angles, USUAL_PERIOD_S).power
        tables = survey_tables(self._tracked, {**survey, "power": power})
        kind: Any = self._tracked.tracker()[0]
        model = site_model(kind.default_model, tables, self._usual_jumps)
        model = dataclasses.replace(model, **self._values)
        options = dataclasses.replace(self._tracked.tracker_options(), model=model)
        self._filter = make_tracker("agile", options, 1)

    def _begin(self, first_shares: Array) -> None:
        if self._filter is None:
            raise unsurveyed()
        known = first_shares.argmax() if first_shares.max() == 1 else -1
        key = self.rng.integers(2**63, size=1, dtype=np.uint64)
        self._filter.know(_ONLY_ROW, np.array([[known]]), key)
        self._filter.begin(_ONLY_ROW)
        self._pilots.reset()

    def _send(self, prior: Array) -> Array:
        return self._pilots.act(self._filter.priors[0])

    def _receive(self, sent: Array, measurement: Array) -> int:
        self._sounding.steer(_ONLY_ROW, sent.astype(float))
        self._sounding.measurement[0] = measurement
        return int(self._filter.step(_ONLY_ROW, self._sounding)[0, 0])

    def rank_beams(self) -> Array:
        return self._filter.posterior[0, 0]
