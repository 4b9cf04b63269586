"""The handset env: the agent probes pairs of beams, to a handset that turns among blockers.

A pair is a beam of the base station with a beam of the handset. `Family` explains the fields.

`num_beams` is the number of beam pairs that are probed per time slot.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

from beam_env.channels.pair_link import PairLinks
from beam_env.envs.families.base import Family, index_space, register_family
from beam_env.envs.parts import (
    antennas,
    budget,
    handset,
    impairments,
    recordings,
    sources,
    survey,
    timing,
    tracking,
)
from beam_env.envs.typed import HandsetSettings

HANDSET: Family[HandsetSettings] = register_family(
    Family(
        name="handset",
        env_id="HandsetBeamTracking-v0",
        summary="Keep the beams of both ends on a handset that turns, among moving blockers.",
        listed_parts=(
            antennas.Sizes,
            antennas.ArrayGeometry,
            budget.OptionalPrice,
            budget.Rates,
            budget.ThermalNoise,
            sources.EpisodesOfRays,
            recordings.DriveRays,
            recordings.RayStride,
            survey.Survey,
            handset.HandsetLink,
            impairments.Blockers,
            impairments.LateReports,
            timing.VariablePilots,
            tracking.Tracking,
            timing.FullFirstSweep,
        ),
        # The channel and the links are handed this part's arguments.
        own_part=handset.HandsetLink,
        defaults={
            # The shipped test trajectories, and the tracker that follows the beams of both ends.
            "rays": "test",
            "estimator": "pairs",
            "num_beams": 8,
            "channel_uses": None,
            "blockers": 6,
            "array": handset.DEFAULT_ARRAY,
            "bandwidth_hz": 400e6,
            "noise_figure_db": 10.0,
            "snr_db": 0.0,  # not an argument here: it makes the noise 1, so that powers are SNRs
        },
        remedies={"snr_db": "Its SNR follows from the link budget. Set eirp_dbm (--eirp-dbm)"},
        measures="powers",
        antenna_array=handset.beam_pairs,
        # The EIRP is given directly, so no antenna gain is added to it.
        radiated_dbm=lambda settings, array: settings.eirp_dbm,
        channel="handset",
        links=PairLinks,
        shannon_rate=handset.modem_rate,
        action_space=index_space,
        # 1 if the pair that carries the data is within 1 dB of the best, and otherwise 0.
        reward="near-best",
        ranked_by="spectral_efficiency",
        # `make_learnable` uses its codec for pairs, and rewards a low loss of gain in dB.
        learner_view="pairs",
        dense_reward="loss",
        viewer="handset",
    )
)
