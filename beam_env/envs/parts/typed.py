"""For type checkers alone: the parts whose arguments other code reads from `Settings`."""

from beam_env.envs import schedules
from beam_env.envs.observations.base import Observing
from beam_env.envs.observations.position import Fixes
from beam_env.envs.parts import antennas, budget, impairments, sources, survey, tracking


class Arguments(
    antennas.Sizes,
    antennas.RealArray,
    budget.Snr,
    budget.LinkBudget,
    impairments.Fading,
    impairments.Hardware,
    impairments.Blockers,
    impairments.RoundedReports,
    impairments.LateReports,
    schedules.SoundingWithFeedback,
    sources.Episodes,
    sources.SimulatedUser,
    sources.Paths,
    sources.Users,
    sources.RecordedAngles,
    sources.DriveRays,
    sources.MeasuredPowers,
    survey.Survey,
    tracking.Tracking,
    tracking.Motion,
    tracking.PilotTrackers,
    tracking.Cancellation,
    tracking.PowerTrackers,
    Observing,
    Fixes,
):
    pass
