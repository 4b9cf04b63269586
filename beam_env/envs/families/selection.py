"""Beam selection: the reported powers of a few codewords, on drives or as they were measured."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from beam_env.channels.power_link import PowerLinks
from beam_env.envs import rewards
from beam_env.envs.arguments import BLOCKERS, EVERYWHERE, FIELDS, ON_DRIVES, REAL_ARRAY
from beam_env.envs.families.base import Family, Values, index_space, register_family
from beam_env.envs.parts import antennas, sources

if TYPE_CHECKING:
    from beam_env.envs.settings import Settings

_SIMULATED = (
    *("snr_db", "num_antennas", "phase_bits", "gain_error_db", "phase_error_deg"),
    *(name for name in REAL_ARRAY if name not in ("bandwidth_hz", "noise_figure_db")),
)


def _complete(values: Values, given: Mapping[str, Any]) -> None:
    if values["powers"] is None:
        antennas.load_arrays(values, given)
    else:
        num_beams = values["powers"].power.shape[1]
        antennas.set_size(values, given, "num_angles", num_beams, "the powers file")


def _check(settings: "Settings") -> None:
    simulates = any(getattr(settings, name) != FIELDS[name].default for name in _SIMULATED)
    if settings.powers is not None and simulates:
        raise ValueError(
            "Measured powers are not simulated. Leave out snr_db and the array's arguments"
        )


SELECTION = register_family(
    Family(
        name="selection",
        env_id="BeamSelection-v0",
        summary="Find the best beam of a codebook from the reported powers of a few.",
        arguments=(
            *EVERYWHERE,
            *ON_DRIVES,
            *BLOCKERS,
            *REAL_ARRAY,
            *("powers", "power_unit", "power_sequence", "power_model", "rsrp_rounding", "delay"),
        ),
        defaults={"rays": "etoile", "estimator": "template", "num_beams": 4},
        model_argument="power_model",
        rays=sources.DRIVES,
        complete=_complete,
        check=_check,
        links=PowerLinks,
        action_space=index_space,
        starts_with_full_sweep=True,
        reward=rewards.near_best_beam,
        report=rewards.report_near_best_beam,
        ranked_by="gain_loss_db",
        learner_view="probes",
        dense_reward="loss",
        viewer="selection",
    )
)
