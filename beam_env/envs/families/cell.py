"""The cell env: the users of one base station share its pilots and its time.

A *family* is one kind of env. Each of its `listed_parts` is a class that declares a few of its
arguments. These are the scene env's, without its survey and its timing of a lone user's pilots.
"""

from beam_env.channels.cell_link import CellLinks
from beam_env.envs.families.base import Family, register_family
from beam_env.envs.families.scene import ON_DRIVES
from beam_env.envs.parts import cell, impairments, timing, tracking
from beam_env.envs.recorded_episodes import one_for_each_site
from beam_env.envs.typed import CellSettings

CELL: Family[CellSettings] = register_family(
    Family(
        name="cell",
        env_id="CellBeamTracking-v0",
        summary="Track all the users of a base station with one set of pilots, which they share.",
        listed_parts=(
            *ON_DRIVES,
            impairments.HardwareErrors,
            impairments.Blockers,
            cell.Seats,
            tracking.Motion,
            tracking.PilotTrackers,
            timing.VariablePilots,
            tracking.Tracking,
        ),
        # The drives of "sites-train" have time slots of 160 ms, to which "agile" adapts.
        defaults={"rays": "sites-train", "estimator": "agile", "num_users": 8, "num_beams": 16},
        remedies={
            "feedback": "A cell sends all the pilots of a time slot at once. Use the scene env",
            "initial_pilots": "A cell knows each new user's best beam. Use the scene env",
            "sounding_period": "Pass variable_pilots=True, and send none in some time slots",
            "survey_drives": "A cell plays all the drives of a site. Use the scene env",
        },
        links=CellLinks,
        leading_axis="users",
        one_user="scene",
        shares_pilots=True,
        recorded_episodes=one_for_each_site,
        # The fraction of the users whose data beam is within 1 dB of their best.
        reward="users-near-best",
        ranked_by="spectral_efficiency",
        viewer="cell",
    )
)
