"""The selection env: the agent probes a few codewords, and hears only their powers.

`num_beams` is the number of probes per time slot.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments.
"""

from beam_env.channels.power_link import PowerLinks
from beam_env.envs.families.base import Family, index_space, register_family
from beam_env.envs.families.scene import ON_DRIVES
from beam_env.envs.parts import (
    impairments,
    recordings,
    survey,
    timing,
    tracking,
)
from beam_env.envs.typed import SelectionSettings

SELECTION: Family[SelectionSettings] = register_family(
    Family(
        name="selection",
        env_id="BeamSelection-v0",
        summary="Find the best beam of a codebook from the reported powers of a few.",
        listed_parts=(
            recordings.MeasuredPowers,
            recordings.PowersOverTime,
            *ON_DRIVES,
            survey.Survey,
            impairments.HardwareErrors,
            impairments.Blockers,
            impairments.RoundedReports,
            impairments.LateReports,
            tracking.PowerTrackers,
            timing.VariablePilots,
            tracking.Tracking,
            timing.FullFirstSweep,
        ),
        # "etoile" is a shipped set of ray-traced trajectories, and the tracker "template" is a
        # Bayes filter for reported powers.
        defaults={"rays": "etoile", "estimator": "template", "num_beams": 4},
        measures="powers",
        links=PowerLinks,
        action_space=index_space,
        # 1 if the beam that carries the data is within 1 dB of the best, and otherwise 0.
        reward="near-best",
        ranked_by="gain_loss_db",
        # `make_learnable` uses its codec for probes, and rewards a low loss of gain in dB.
        learner_view="probes",
        dense_reward="loss",
        viewer="selection",
    )
)
