"""The prediction env: from the reports of a few beams, name the best of all, now or later.

`num_angles` is the size of Set A, the whole codebook. `num_beams` is the size of Set B, the beams
that are measured and reported.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

import numpy as np
from gymnasium import spaces

from beam_env.envs.families.base import Family, register_family
from beam_env.envs.parts import (
    antennas,
    impairments,
    prediction,
    recordings,
    sources,
)
from beam_env.envs.typed import PredictionSettings

_LARGEST_SCORE = 1000.0  # only the scores' order matters, and larger ones are accepted too


def _score_space(settings: PredictionSettings) -> spaces.Space:
    """The action space: a score for each predicted instant and each codeword."""
    # With a horizon of 0, the one instant that is predicted is the present.
    shape = max(settings.horizon, 1), settings.num_angles
    return spaces.Box(-_LARGEST_SCORE, _LARGEST_SCORE, shape, np.float32)


PREDICTION: Family[PredictionSettings] = register_family(
    Family(
        name="prediction",
        env_id="BeamPrediction-v0",
        summary="Predict the best beams, now or later, from the reports of a few.",
        listed_parts=(
            antennas.ArrayGeometry,
            recordings.MeasuredPowers,
            sources.EpisodesOfRays,
            recordings.DriveRays,
            recordings.RayStride,
            prediction.Prediction,
            impairments.Blockers,
        ),
        # This part's arguments are also kept together, as `settings.own`.
        own_part=prediction.Prediction,
        # It plays the shipped test trajectories, and runs no tracker.
        defaults={"rays": "test", "estimator": "none", "observations": ("reports",)},
        remedies={
            "num_beams": "Name the measured beams with set_b (--set-b)",
            "snr_db": "Its reports have no noise floor. Set report_error_db (--report-error-db)",
        },
        # A window is one example: the latest reports, with the true powers to be predicted.
        measures="windows",
        antenna_array=prediction.set_a,
        radiated_dbm=lambda settings, array: None,  # this env has no link budget
        action_space=_score_space,
        # The fraction of the predicted instants whose beam is within 1 dB of the best.
        reward="instants-near-best",
        ranked_by="gain_loss_db",
        viewer="prediction",
    )
)
