"""Both ends of the link: pairs of beams, to a handset that turns among moving blockers."""

import contextlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.arrays.handset import BeamPairs, Handset, shared_pairs
from beam_env.arrays.panel import shared_panel
from beam_env.channels.pair_link import PairLinks
from beam_env.common import checks
from beam_env.envs import notices, rewards, schedules
from beam_env.envs.arguments import argument, columns_by_rows, number, shape_of, whole
from beam_env.envs.families.base import Family, index_space, register_family
from beam_env.envs.parts import antennas, budget, impairments, sources, survey, tracking
from beam_env.envs.parts.base import AnySettings, Idle, Part, Values, idle_if_told, is_set
from beam_env.recordings.readers.antennas.orientations_file import load_orientations

_handset = partial(argument, topic="Handset")
_radio = partial(argument, topic="Handset's link")


class HandsetLink(Part):
    site_beams: str = _radio(
        "16x4", "The base station's beams, across by down", columns_by_rows, sets_size=True
    )
    panels: int = _handset(
        3, "Panels, at even steps round the handset", whole(1, 16), sets_size=True
    )
    panel_antennas: int = _handset(4, "Antennas in each panel's row", whole(1, 64))
    panel_beams: int = _handset(4, "Beams of each panel", whole(1, 64), sets_size=True)
    panel_gain_dbi: float = _handset(5.0, "Peak gain of one of its antennas", number(-30, 30))
    panel_width_deg: float = _handset(90.0, "That antenna's half-power width", number(10, 720))
    panel_back_db: float = _handset(25.0, "And its front-to-back ratio", number(0, 100))
    turn_deg_per_s: float = _handset(60.0, "Spread of the rate of turning", number(0, 1e4))
    turn_memory_s: float = _handset(1.0, "Correlation time of that rate", number(1e-6, 1e6))
    orientations: Any = _handset(
        None,
        "A table of recorded orientations, in place of the random turning",
        lambda name, source: load_orientations(source),
        rare=True,
    )
    eirp_dbm: float = _radio(45.0, "The base station's EIRP at its peak", number(-100, 150))
    report_error_db: float = _radio(1.0, "Spread of a report's error", number(0, 30))
    report_floor_db: float = _radio(-10.0, "No SNR under this is heard", number(-200, 100))
    snr_gap: float = _radio(2.0, "The rate is log2(1 + SNR / this)", number(1, 1e3))
    max_rate: float = _radio(7.4, "The highest rate, in bit/s/Hz", number(0.01, 100))
    min_snr_db: float = _radio(-7.0, "Under this SNR the rate is 0", number(-200, 100))

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        values["array"] = columns_by_rows("array", values["array"] or "16x8")
        antennas.set_size(
            values, given, "num_antennas", math.prod(shape_of(values["array"])), "the array"
        )
        pairs = math.prod(shape_of(values["site_beams"])) * values["panels"] * values["panel_beams"]
        checks.whole(
            "The number of pairs, site_beams × panels × panel_beams,", pairs, 2, checks.MAX_ANGLES
        )
        antennas.set_size(values, given, "num_angles", pairs, "the beams of both ends")
        if values["rays"] is not None:
            with (
                notices.muted() if values["blockers"] else contextlib.nullcontext()
            ):  # they warn too
                impairments.require_arrivals(values["rays"], "The handset env")

    @classmethod
    def check(cls, settings: AnySettings) -> None:
        if settings.estimator in ("template", "history"):
            raise ValueError(f"The {settings.estimator} estimator knows one end's beams. Use pairs")
        recorded = settings.orientations
        if recorded is None or settings.rays is None:
            return
        if not len(recorded.times) and len(recorded.angles) != len(settings.rays.gain):
            raise ValueError(
                f"orientations has {len(recorded.angles):,} rows, and the drives "
                f"{len(settings.rays.gain):,} positions. Give one for each, or a table with time_s"
            )
        if is_set(settings, "turn_deg_per_s", "turn_memory_s"):
            raise ValueError("Recorded orientations set the turning. Leave out the turn_ arguments")

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if settings.turn_deg_per_s == 0:
            yield ["turn_memory_s"], "the handset never turns. Raise turn_deg_per_s"
        yield from idle_if_told(settings, "report_error_db", "report_floor_db")


def _pairs(settings: AnySettings, array: Any) -> BeamPairs:
    own = settings.own
    columns, rows = shape_of(array)
    site = shared_panel(
        columns, rows, (1, 1), settings.spacing, settings.tilt_deg, settings.element
    )
    handset = Handset(
        num_panels=own.panels,
        antennas_per_panel=own.panel_antennas,
        beams_per_panel=own.panel_beams,
        element_gain_dbi=own.panel_gain_dbi,
        element_width_deg=own.panel_width_deg,
        front_to_back_db=own.panel_back_db,
    )
    across, down = shape_of(own.site_beams)
    return shared_pairs(site, (down, across), handset)


HANDSET = register_family(
    Family(
        name="handset",
        env_id="HandsetBeamTracking-v0",
        summary="Keep the beams of both ends on a handset that turns, among moving blockers.",
        listed_parts=(
            *(antennas.Sizes, antennas.Geometry, budget.ThermalNoise),
            *(sources.EpisodesOfRays, sources.DriveRays, survey.Survey, HandsetLink),
            *(impairments.Blockers, impairments.LateReports),
            *(tracking.Tracking, schedules.FullFirstSweep),
        ),
        own_part=HandsetLink,
        defaults={
            "rays": "test",
            "estimator": "pairs",
            "num_beams": 8,
            "blockers": 6,
            "array": "16x8",
            "bandwidth_hz": 400e6,
            "noise_figure_db": 10.0,
            "snr_db": 0.0,  # so that its powers are SNRs
        },
        remedies={"snr_db": "Its SNR follows from the link budget. Set eirp_dbm (--eirp-dbm)"},
        antenna_array=_pairs,
        radiated_dbm=lambda settings, array: settings.eirp_dbm,
        channel="handset",
        links=PairLinks,
        action_space=index_space,
        reward=rewards.near_best_beam,
        ranked_by="spectral_efficiency",
        learner_view="pairs",
        dense_reward="loss",
        viewer="handset",
    )
)
