"""The front to an env's parts: all their arguments, and the records that are made of them."""

import copy
import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.phases import quantize
from beam_env.channels.base import ChannelOptions
from beam_env.channels.blockers import BlockerOptions
from beam_env.channels.fading import FadingOptions
from beam_env.channels.link import LinkOptions
from beam_env.common import checks
from beam_env.common.frozen import freeze, frozen_copy
from beam_env.common.types import Array
from beam_env.envs import notices
from beam_env.envs.arguments import check_values
from beam_env.envs.description import described
from beam_env.envs.families import FAMILIES, Family, family_named
from beam_env.envs.parts.base import FIELDS, is_set
from beam_env.envs.parts.sources import OTHER_TRUTHS
from beam_env.envs.spec import from_plain
from beam_env.motion.models import MotionModel, PaperMotion
from beam_env.recordings.records.sequences import site_of_each
from beam_env.trackers.base import BatchTracker, TrackerOptions, tracker_class

_THERMAL_NOISE_DBM_PER_HZ = -174.0

if TYPE_CHECKING:
    from beam_env.envs.parts.typed import Arguments
else:
    Arguments = dataclasses.make_dataclass(
        "Arguments",
        [(name, field.type, copy.copy(field)) for name, field in FIELDS.items()],
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class Settings(Arguments):
    """The checked arguments of an env, as `env.unwrapped.settings`. Files are already loaded.

    `rays` holds the positions that are played: thinned by `ray_stride`, and less the survey.
    Recordings and models are read-only copies of those that were passed.

    `Settings(beta=0.6)` checks and loads its arguments as an env does, and raises a ValueError
    where the env would. Its defaults are those of the paper's env, whatever the `kind`.
    `Settings.parse` starts from the defaults of the kind that it is given.
    """

    kind: str = "single"  # the name of its family
    own: Any = dataclasses.field(default=None, repr=False, compare=False)  # its family's own part
    # The recording as it was given, before it was thinned or its survey was set aside.
    _unstrided_rays: Any = dataclasses.field(default=None, repr=False, compare=False)
    _surveyed: Any = dataclasses.field(default=None, repr=False, compare=False)  # of every site
    # Whether the parts have loaded these values. A copy by `dataclasses.replace` inherits it.
    _is_loaded: bool = dataclasses.field(default=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self._is_loaded:
            check_values(self.family.fields, dict(vars(self)), self.family.per_user)
        else:
            vars(self).update(self._loaded_values())
        if part := self.family.own_part:
            vars(self)["own"] = part(**{name: getattr(self, name) for name in part.fields()})

    def _loaded_values(self) -> dict[str, Any]:
        """The fields of settings that were built directly, as their env would hold them."""
        family = family_named(self.kind)
        values = {name: from_plain(getattr(self, name)) for name in FIELDS}
        check_values(FIELDS, values, family.per_user)
        arguments = {name: values[name] for name in family.fields}
        kept = {
            name: value
            for name, value in values.items()
            if name not in arguments and value is not FIELDS[name].default
        }
        if "sigma" in arguments and self.sigma == FIELDS["sigma"].default:
            # Settings may only describe sizes, on a grid too small for the default walk.
            arguments["sigma"] = min(self.sigma, (values["num_angles"] - 1) // 2)
            kept["sigma"] = self.sigma
        return vars(self._load(family.name, arguments)) | kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(freeze(state))  # pickling drops the flags

    @classmethod
    def parse(cls, kind: str, arguments: Mapping[str, Any]) -> "Settings":
        """Check the arguments of one kind of env, and load the files that they name.

        An argument that has no effect draws an `IdleArgumentWarning`.
        """
        settings = cls._load(kind, arguments)
        settings._warn_of_idle(arguments)
        return settings

    @classmethod
    def _load(cls, kind: str, arguments: Mapping[str, Any]) -> "Settings":
        family = family_named(kind)
        checks.only_known(f"{kind} env argument", arguments, family.arguments, family.remedies)
        values = {**family.defaults, **{name: from_plain(v) for name, v in arguments.items()}}
        if "rays" not in arguments and any(values.get(name) is not None for name in OTHER_TRUTHS):
            values.pop("rays", None)
        check_values(FIELDS, values, family.per_user)
        for part in family.parts:
            part.load(values, arguments)
        copies = {name: frozen_copy(value) for name, value in values.items()}
        settings = cls(kind=family.name, _is_loaded=True, **copies)
        for part in family.parts:
            if supplied := part.supplies(settings):
                return cls._load(kind, {**arguments, **supplied})
        for part in family.parts:
            part.check(settings)
        return settings

    def _warn_of_idle(self, given: Mapping[str, Any]) -> None:
        """Once of each argument that was given a value of its own, and changes nothing."""
        reasons: dict[str, str] = {}
        for part in self.family.parts:
            for names, reason in part.idle(self, given):
                for name in names:
                    if name not in FIELDS or (name in given and is_set(self, name)):
                        reasons.setdefault(name, reason)
        tracker = getattr(self.estimator, "__name__", self.estimator)
        for name, reason in reasons.items():
            message = f"{name} has no effect in this env: {reason.format(tracker=tracker)}"
            notices.warn(message, notices.IdleArgumentWarning)

    @property
    def family(self) -> Family:
        """All that this kind of env does differently from the others."""
        return FAMILIES[self.kind]

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments that make the same env."""
        arguments = {name: getattr(self, name) for name in self.family.fields}
        if self._unstrided_rays is not None:
            arguments[self._recording_name] = self._unstrided_rays
        return arguments

    def replace(self, **changes: Any) -> "Settings":
        """Other settings. Only an argument in `changes` can draw an `IdleArgumentWarning`."""
        kept = self.arguments()
        is_played = changes.get(self._recording_name) is self.recording is not None
        if is_played and not {"ray_stride", "survey_drives"} & set(changes):
            del changes[self._recording_name]  # they are thinned and parted already
        has_default_rays = "rays" in self.family.defaults
        if has_default_rays and any(changes.get(name) is not None for name in OTHER_TRUTHS):
            del kept["rays"]
        if any(name in changes for name, f in FIELDS.items() if f.metadata.get("sets_size")):
            kept.pop("num_angles", None)  # it follows from those
            kept = {
                k: v for k, v in kept.items() if k != "num_antennas" or not changes.get("array")
            }
        settings = Settings._load(self.kind, {**kept, **changes})
        settings._warn_of_idle(changes)
        return settings

    def describe(self) -> dict[str, Any]:
        """The arguments as JSON values. Recordings and matrices appear with a digest."""
        result: dict[str, Any] = {"env": self.kind}
        for name, value in self.arguments().items():
            field = self.family.fields[name]
            if not field.metadata["rare"] or value != field.default:
                result |= described(name, value)
        if "powers_sha256" in result and "position_error_m" in result:
            result["fixes_sha256"] = self.recording.fixes_digest()
        return result

    def users(self) -> list["Settings"]:
        """The settings of each user, as if alone."""
        if self.family.leading_axis != "users":
            return [self]
        alone = partial(dataclasses.replace, self, kind="single", num_users=1)
        betas, snrs = (
            np.broadcast_to(v, self.num_users).tolist() for v in (self.beta, self.snr_db)
        )
        return [alone(beta=beta, snr_db=snr) for beta, snr in zip(betas, snrs, strict=True)]

    def tracker_motion(self) -> MotionModel:
        """What one user's tracker assumes (or starts from, when online), before added jumps."""
        return self._motion(self.motion_model)

    def channel_motion(self) -> MotionModel:
        return self._motion(self.true_motion)

    def _motion(self, model: MotionModel | str) -> MotionModel:
        if isinstance(model, MotionModel):
            return model
        # Elsewhere the walk is only what a tracker may assume, so it gives way to a small codebook.
        widest = (self.num_angles - 1) // 2
        sigma = self.sigma if self.family.simulates_motion else min(self.sigma, widest)
        return PaperMotion(
            num_angles=self.num_angles, beta=self.beta, sigma=sigma, boundary=self.boundary
        )

    @property
    def snrs(self) -> Array:
        """Linear SNR of each user."""
        return np.array([10 ** (user.snr_db / 10) for user in self.users()])

    @property
    def path_powers(self) -> Array:
        """Linear mean power of each path."""
        return 10 ** (np.array(self.path_powers_db or [0.0] * self.num_paths) / 10)

    @property
    def recording(self) -> Any:
        """What the env replays, if anything. Its `bounds` say where each sequence starts."""
        return next((r for r in (self.trace, self.rays, self.powers) if r is not None), None)

    @property
    def _recording_name(self) -> str:
        return "rays" if self.powers is None else "powers"

    def of_survey(self, site: int) -> "Settings":
        """Those of an env that plays a site's survey, and knows nothing of the other drives."""
        if self._surveyed is None:
            raise ValueError("This env has no survey. Make it with survey_drives, such as 18")
        sites = site_of_each(self._surveyed)
        if isinstance(site, bool) or np.ndim(site) or site not in sites:
            raise ValueError(
                f"There is no site {site!r}. Choose from {np.unique(sites)[:50].tolist()}"
            )
        drives = {self._recording_name: self._surveyed.select(sites == site)}
        return self.replace(
            **drives, ray_stride=1, survey_drives=0, position_error_m=None, observations="belief"
        )

    @property
    def belief_shape(self) -> tuple[int, ...]:
        """Of the tracker's prior, which is the observation unless `feedback` adds to it."""
        tracker, options = self.tracker()
        rows, cells = tracker.belief_shape(options)
        axis = self.family.leading_axis
        shape = (rows, cells) if rows > 1 or axis == "paths" else (cells,)
        return (self.num_users, *shape) if axis == "users" else shape

    @property
    def prior_is_over_bins(self) -> bool:
        """Whether the tracker shows one prior per path, and nothing else."""
        tracker, options = self.tracker()
        return tracker.belief_shape(options) == (self.num_paths, self.num_angles)

    @functools.cached_property
    def action_shape(self) -> tuple[int, ...]:
        return self.family.action_space(self).shape or ()

    def angle_prior(self, observation: Array) -> Array:
        """The prior over the codewords that a belief holds.

        Args:
            observation: Shape (..., *belief_shape). One belief, or a batch of them.

        Returns:
            Shape (..., num_angles), with an axis of paths or users if the belief has one.

        Raises:
            ValueError: If the observation is no belief of this env's tracker.
        """
        shape = self.belief_shape[-1:] if self.prior_is_over_bins else self.belief_shape[-2:]
        if np.shape(observation)[-len(shape) :] != shape:
            raise ValueError(
                f"angle_prior takes the tracker's belief, of shape {self.belief_shape}, got shape "
                f"{np.shape(observation)}. Pass the observation that is named 'belief'"
            )
        if self.prior_is_over_bins:
            return observation
        tracker, options = self.tracker()
        return tracker.angle_priors(options, np.asarray(observation))[..., 0, :]

    def antenna_array(self) -> AntennaArray:
        """The array and its codebook, as the base station knows them."""
        return self.family.antenna_array(self, self.assumed_array or self.array)

    def data_beams(self) -> Array:
        """The codebook's phases (num_antennas, num_angles), as the phase shifters set them."""
        return quantize(self.antenna_array().codebook, self.phase_bits).copy()

    def tracker(self) -> tuple[type[BatchTracker], TrackerOptions]:
        """The class that `estimator` names, and its options."""
        options = self.tracker_options()
        return tracker_class(self.estimator, options), options

    def tracker_options(self) -> TrackerOptions:
        return TrackerOptions(
            array=self.antenna_array(),
            num_angles=self.num_angles,
            num_beams=self.num_beams,
            snrs=tuple(self.snrs.tolist()),
            motions=tuple(user.tracker_motion() for user in self.users()),
            jump_probability=self.jump_probability,
            learns_motion=self.motion_model == "online",
            path_powers=tuple(self.path_powers.tolist()),
            phase_bits=self.phase_bits,
            num_particles=self.num_particles,
            num_survivors=self.num_survivors,
            model=self.power_model if self.family.measures_powers else self.tracker_model,
            hears_powers=self.family.measures_powers,
            rounds_reports=self.rsrp_rounding,
            delay=self.delay,
            has_link_budget=self.tx_power_dbm is not None,
            period_s=getattr(self.rays, "period", None),
        )

    def channel_options(self) -> ChannelOptions:
        array = self.family.antenna_array(self, self.array)
        return ChannelOptions(
            array=array,
            num_angles=self.num_angles,
            num_ttis=self.num_ttis,
            motions=tuple(user.channel_motion() for user in self.users()),
            off_grid=self.off_grid,
            fading=FadingOptions(
                tuple(self.path_powers.tolist()),
                self.rician_k,
                self.fading_correlation,
                self.blockage_probability,
                self.blockage_ttis,
                self.blockage_loss_db,
            ),
            recording=self.recording,
            amplitude=self._amplitude(array),
            blockers=BlockerOptions(
                count=self.blockers,
                distance_m=self.blocker_distance_m,
                speed_m_per_s=self.blocker_speed_m_per_s,
                sizes_m=self.blocker_sizes_m,
            ),
            own=self.own,
            names_sites=self.survey_drives > 0,
        )

    def _amplitude(self, array: AntennaArray) -> float | None:
        """What scales the rays' gains to the noise that `snr_db` sets, under a link budget."""
        if (radiated_dbm := self.family.radiated_dbm(self, array)) is None:
            return None
        noise_dbm = (
            _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        )
        return 10 ** ((radiated_dbm - noise_dbm - self.snr_db) / 20)

    def link_options(self) -> LinkOptions:
        return LinkOptions(
            array=self.antenna_array(),
            snrs=tuple(self.snrs.tolist()),
            channel_uses=self.channel_uses,
            phase_bits=self.phase_bits,
            gain_error_db=self.gain_error_db,
            phase_error_deg=self.phase_error_deg,
            rounds_reports=self.rsrp_rounding,
            own=self.own,
            delay=self.delay,
        )
