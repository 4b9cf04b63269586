"""The paper's env: one user, one path, and complex pilots."""

from typing import TYPE_CHECKING, Any

from beam_env.envs.arguments import SIMULATED_USER, WITH_PILOTS
from beam_env.envs.families.base import Family, register_family

if TYPE_CHECKING:
    from beam_env.envs.simulation import Simulation


def _report(simulation: "Simulation") -> tuple[float, dict[str, Any]]:
    """The general reward and `info`, spelled out: array calls would cost a third of the step."""
    tracker = simulation.tracker
    quality = simulation.links.quality
    true_index = simulation.channel.truth.bins.item()
    estimate = tracker.estimate.item()
    return float(true_index == estimate), {
        "true_index": true_index,
        "estimated_index": estimate,
        "posterior": tracker.posterior.flatten(),
        "measurement": simulation.sounding.measurement.flatten(),
        "gain_loss_db": quality.item(0),
        "spectral_efficiency": quality.item(1),
        "ideal_spectral_efficiency": quality.item(2),
    }


SINGLE = register_family(
    Family(
        name="single",
        env_id="BeamTracking-v0",
        summary="Follow one user's angle with a few pilot beams per TTI.",
        arguments=(*WITH_PILOTS, *SIMULATED_USER, "trace", "trace_options", "feedback"),
        report=_report,
    )
)
