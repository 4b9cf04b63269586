"""Beam prediction: from the reports of Set B to the best beams of Set A, now or later."""

import numpy as np
from gymnasium import spaces

from beam_env.envs import rewards
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import antennas, impairments, prediction, sources
from beam_env.envs.parts.base import AnySettings

_LARGEST_SCORE = 1000.0  # only their order matters, and larger ones are taken too


def _scores(settings: AnySettings) -> spaces.Space:
    shape = max(settings.horizon, 1), settings.num_angles
    return spaces.Box(-_LARGEST_SCORE, _LARGEST_SCORE, shape, np.float32)


PREDICTION = register_family(
    Family(
        name="prediction",
        env_id="BeamPrediction-v0",
        summary="Predict the best beams, now or later, from the reports of a few.",
        listed_parts=(
            *(antennas.Geometry, sources.MeasuredPowers, sources.EpisodesOfRays),
            *(sources.DriveRays, prediction.Prediction, impairments.Blockers),
        ),
        own_part=prediction.Prediction,
        defaults={"rays": "test", "estimator": "none", "observations": ("reports",)},
        remedies={
            "num_beams": "Name the measured beams with set_b (--set-b)",
            "snr_db": "Its reports have no noise floor. Set report_error_db (--report-error-db)",
        },
        antenna_array=prediction.set_a,
        radiated_dbm=lambda settings, array: None,
        forecasts=True,
        action_space=_scores,
        reward=rewards.share_of_instants_near_best,
        ranked_by="gain_loss_db",
        viewer="prediction",
    )
)
