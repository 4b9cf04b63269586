"""Each agent gains from the survey, the fixes or the further pilots that it is given.

A survey holds the beam powers of earlier drives at the same site, and a fix is an estimate of the
user's position.
"""

import numpy as np
import pytest
from helpers import SCENE, make, street_drives

import agents
import beam_env
from agents.benchmark import evaluate
from agents.benchmark.results import ranking
from agents.benchmark.running.contestant import Contestant
from agents.classical.site.mapped import Mapped
from agents.classical.site.site_tracker import SiteTracker

LINE = {"num_antennas": 64, "num_angles": 128}


def corner_drives(sites=12, drives=10, length=12):
    """Halfway along each drive the direct ray ends, and a reflection far to its side takes over."""
    rng = np.random.default_rng(0)
    site = np.arange(sites).repeat(drives * length)
    step = np.tile(np.arange(length), sites * drives)
    left = 8 + 0.3 * step + rng.uniform(-0.3, 0.3, sites * drives).repeat(length)
    reflection = rng.uniform(-0.9, -0.6, sites)[site]
    azimuth = np.where(step < length // 2, np.arctan2(left, 40), reflection)[:, None]
    level = np.full_like(azimuth, np.pi / 2)
    return beam_env.Drives.from_arrays(
        {
            "gain": 1e-5 * np.exp(1j * rng.uniform(0, 7, azimuth.shape)),
            **{"zenith_t": level, "azimuth_t": azimuth, "zenith_r": level, "azimuth_r": azimuth},
            "facing_azimuth": np.zeros(len(site)),
            "position": np.c_[np.full(len(site), 40.0), left, np.zeros(len(site))],
            "bs_position": np.zeros((len(site), 3)),
            "sequence": np.arange(sites * drives).repeat(length),
            "site": site,
            "period": 0.16,
            "frequency": 28e9,
        }
    )


def lead(aided, other, env, episodes):
    """Return the paired difference in rate relative to the oracle, with its 95% interval."""
    results = evaluate({"aided": aided, "other": other}, env, episodes=episodes, seed=1, jobs=1)
    return ranking.lead(results["aided"], results["other"], "rate_share")


def test_mapped_follows_the_later_fixes_when_its_pilots_tell_it_nothing():
    class FirstFixOnly(Mapped):
        def reset(self):
            super().reset()
            self.has_fix = False

        def act(self, prior):
            shown = prior["belief"] if self.has_fix else prior
            self.has_fix = True
            return super().act(shown)

    streets = street_drives(sites=12, drives=2, length=16)
    env = make(SCENE, rays=streets, **LINE, snr_db=-30, position_error_m=0.3)
    gain = lead(Mapped, FirstFixOnly, env, episodes=24)
    assert gain.limits[0] > 0.3


def test_site_tracker_finds_the_reflection_that_its_survey_saw():
    class SurveyedBeforeTheCorner(SiteTracker):
        def learn_site(self, survey):
            is_in_sight = np.arange(len(survey["power"])) % 12 < 6
            by_position = [key for key in survey if np.shape(survey[key])[:1] == is_in_sight.shape]
            super().learn_site(survey | {key: survey[key][is_in_sight] for key in by_position})

    env = make(SCENE, rays=corner_drives(), **LINE, snr_db=0, survey_drives=8)
    gain = lead(SiteTracker, SurveyedBeforeTheCorner, env, episodes=24)
    assert gain.limits[0] > 0.2


def test_fingerprint_gains_from_more_pilots_in_a_shipped_city():
    drives = beam_env.load_drives("sites-validation").select(slice(0, 4 * 24))
    env = make(SCENE, rays=drives, **LINE, snr_db=0, survey_drives=22)
    eight = Contestant("aided", "fingerprint", {"pilots": 8})
    results = evaluate([eight, "fingerprint"], env, episodes=8, seed=1, jobs=1)
    assert results["aided"]["rate_share"] > results["fingerprint"]["rate_share"] + 0.1


def test_fingerprint_sends_the_pilots_that_it_asks_for_and_pays_for_them():
    env = make(SCENE, rays=corner_drives(), **LINE, snr_db=20, survey_drives=8)
    rows = [Contestant(str(x), "fingerprint", {"pilots": x}) for x in (None, 10, 40)]
    results = evaluate(rows, env, episodes=24, seed=1, jobs=1)
    usual, enough, too_many = (results[row.label] for row in rows)
    assert [each["pilots_per_tti"] for each in (usual, enough, too_many)] == [2, 10, 40]
    # Both find the best beam, and each pilot takes one of a TTI's 200 channel uses.
    assert enough["rate_share"] == pytest.approx(1 - 10 / 200, abs=0.01)
    assert too_many["rate_share"] == pytest.approx(1 - 40 / 200, abs=0.01)


@pytest.mark.parametrize("pilots", [0, 2.5, 129])
def test_fingerprint_refuses_a_number_of_pilots_that_it_cannot_send(pilots):
    env = make(SCENE, rays=corner_drives(sites=1), **LINE, survey_drives=8)
    with pytest.raises(ValueError, match="pilots must be a whole number from 1 to 128"):
        agents.evaluate(Contestant("mine", "fingerprint", {"pilots": pilots}), env, jobs=1)
