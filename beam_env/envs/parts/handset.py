"""The handset env's own arguments: the handset's panels, its turning, and the link budget.

That env tracks *pairs* of beams, with one beam at the base station and one at the handset.

The base station is also called the *site*, and a *drive* is one trajectory of a user past it.
`base.py` explains the methods of a part. `idle` names the arguments that have no effect.
"""

import contextlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.arrays.handset import BeamPairs, Handset, shared_pairs
from beam_env.arrays.panel import shared_panel
from beam_env.channels.rates import RateModel, shannon
from beam_env.common import checks
from beam_env.envs import notices
from beam_env.envs.arguments import argument, columns_by_rows, number, shape_of, whole
from beam_env.envs.parts.base import Idle, Part, Values, idle_if_told, is_set, set_size
from beam_env.envs.parts.impairments import require_arrivals
from beam_env.envs.typed import HandsetSettings
from beam_env.recordings.readers.antennas.orientations_file import load_orientations
from beam_env.recordings.records.orientations import Orientations

DEFAULT_ARRAY = "16x8"  # the base station's antennas, as columns by rows
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_handset = partial(argument, topic="Handset")
_radio = partial(argument, topic="Handset's link")


class HandsetLink(Part[HandsetSettings]):
    """Both ends of the link. The channel and the links get this record as their option `own`."""

    site_beams: str = _radio(
        "16x4",
        "The base station's grid of beams, as the number in azimuth by the number in elevation.",
        columns_by_rows,
        sets_size=True,
    )
    panels: int = _handset(
        3,
        "The number of antenna panels, which face in evenly spaced directions around the handset.",
        whole(1, 16),
        sets_size=True,
    )
    panel_antennas: int = _handset(
        4, "The number of antennas of each panel, in one level row.", whole(1, 64)
    )
    panel_beams: int = _handset(
        4, "The number of beams of each panel.", whole(1, 64), sets_size=True
    )
    panel_gain_dbi: float = _handset(
        5.0, "The peak gain of one of the handset's antennas, in dBi.", number(-30, 30)
    )
    panel_width_deg: float = _handset(
        90.0, "The half-power beamwidth of one such antenna, in degrees.", number(10, 720)
    )
    panel_back_db: float = _handset(
        25.0, "The front-to-back ratio of one such antenna, in dB.", number(0, 100)
    )
    turn_deg_per_s: float = _handset(
        60.0,
        "The standard deviation of the handset's rate of turning, in degrees per second.",
        number(0, 1e4),
    )
    turn_memory_s: float = _handset(
        1.0, "The correlation time of the rate of turning, in seconds.", number(1e-6, 1e6)
    )
    orientations: Orientations | None = _handset(
        None,
        "Recorded orientations of the handset, in place of the random turning: a table with "
        "`yaw_deg`, a phone's sensor log, or an array of degrees for each position.",
        lambda name, source: load_orientations(source),
        accepts=Any,
        rare=True,
    )
    eirp_dbm: float = _radio(
        45.0,
        "The base station's effective isotropic radiated power at a beam's peak, in dBm.",
        number(-100, 150),
    )
    report_error_db: float = _radio(
        1.0, "The standard deviation of the error in each reported power, in dB.", number(0, 30)
    )
    report_floor_db: float = _radio(
        -10.0,
        "The lowest SNR that the handset hears, in dB. A weaker pair is reported as 0.",
        number(-200, 100),
    )
    snr_gap: float = _radio(
        2.0,
        "The linear gap to the Shannon capacity. The rate is log2(1 + SNR / snr_gap).",
        number(1, 1e3),
    )
    max_rate: float = _radio(
        7.4, "The highest rate that the modulation allows, in bit/s/Hz.", number(0.01, 100)
    )
    min_snr_db: float = _radio(
        -7.0, "The SNR under which no data gets through, in dB.", number(-200, 100)
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Set the numbers of antennas and of beam pairs (`num_angles`), and require arrival angles.

        `values` holds all arguments and is changed in place. `given` holds those the user passed.
        """
        values["array"] = columns_by_rows("array", values["array"] or DEFAULT_ARRAY)
        set_size(values, given, "num_antennas", math.prod(shape_of(values["array"])), "the array")
        pairs = math.prod(shape_of(values["site_beams"])) * values["panels"] * values["panel_beams"]
        checks.whole(
            "The number of pairs, site_beams × panels × panel_beams,", pairs, 2, checks.MAX_ANGLES
        )
        set_size(values, given, "num_angles", pairs, "the beams of both ends")
        if values["rays"] is not None:
            # With blockers, their part gives the same warnings, and once is enough.
            with notices.muted() if values["blockers"] else contextlib.nullcontext():
                require_arrivals(values["rays"], "The handset env")

    @classmethod
    def check(cls, settings: HandsetSettings) -> None:
        """Refuse trackers of one end's beams, and orientations that clash with other settings."""
        # `estimator` names the tracker. These two follow the base station's beam alone.
        if settings.estimator in ("template", "history"):
            raise ValueError(f"The {settings.estimator} estimator knows one end's beams. Use pairs")
        recorded = settings.orientations
        if recorded is None or settings.rays is None:
            return
        # Orientations without times must match the drives' positions one for one.
        has_times = len(recorded.times) > 0
        # A survey is drives that are set aside for an agent to learn the site from.
        if not has_times and settings.survey_drives:
            raise ValueError(
                "orientations has a row for each played position, and none for the survey's. "
                "Give a table with time_s, or leave out survey_drives"
            )
        if not has_times and len(recorded.angles) != len(settings.rays.gain):
            raise ValueError(
                f"orientations has {len(recorded.angles):,} rows, and the drives "
                f"{len(settings.rays.gain):,} positions. Give one for each, or a table with time_s"
            )
        if is_set(settings, "turn_deg_per_s", "turn_memory_s"):
            raise ValueError("Recorded orientations set the turning. Leave out the turn_ arguments")

    @classmethod
    def idle(cls, settings: HandsetSettings, given: Mapping[str, Any]) -> Idle:
        """Name what has no effect: an unused formula, turning at rest, and an oracle's reports."""
        if settings.rate_model == "mcs":
            reason = "with rate_model='mcs', a table sets the rate"
            yield ["snr_gap", "max_rate", "min_snr_db"], reason
        if settings.turn_deg_per_s == 0:
            yield ["turn_memory_s"], "the handset never turns. Raise turn_deg_per_s"
        yield from idle_if_told(settings, "report_error_db", "report_floor_db")


def modem_rate(settings: HandsetSettings) -> RateModel:
    """Shannon's formula, within the limits of a practical modem."""
    return shannon(settings.snr_gap, settings.max_rate, settings.min_snr_db)


def beam_pairs(settings: HandsetSettings, array: Any) -> BeamPairs:
    """Both ends as one array, whose codewords are pairs. `array` is the base station's size."""
    columns, rows = shape_of(array)
    # The panel's own DFT codebook is not used, so it gets the smallest layout, (1, 1).
    base_station = shared_panel(
        columns, rows, (1, 1), settings.spacing, settings.tilt_deg, settings.element
    )
    handset = Handset(
        num_panels=settings.panels,
        antennas_per_panel=settings.panel_antennas,
        beams_per_panel=settings.panel_beams,
        element_gain_dbi=settings.panel_gain_dbi,
        element_width_deg=settings.panel_width_deg,
        front_to_back_db=settings.panel_back_db,
    )
    across, down = shape_of(settings.site_beams)
    return shared_pairs(base_station, (down, across), handset)
