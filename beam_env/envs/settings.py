"""`Settings`: the checked arguments of an env, and the objects that are built from them.

The arguments are declared by the env's parts (`parts/`), and each family of env has a typed record
of its own (`typed/`). `Settings` is the one class that users meet. It has the fields of all those
records, and a field that an env's family lacks stays at its default.

A *family* is one kind of env, and a *part* declares, loads and checks a few related arguments. A
*drive* is one recorded passage of a user past a base station, or *site*. "The paper's env" is
`BeamTracking-v0`, whose user takes a random *walk* over a grid of angles, called *bins*.

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.
"""

import dataclasses
import functools
import inspect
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
from beam_env.channels.rates import best_mcs
from beam_env.common import checks
from beam_env.common.frozen import freeze, frozen_copy
from beam_env.common.types import Array
from beam_env.envs import notices
from beam_env.envs.arguments import Argument, args_section, check_values
from beam_env.envs.description import described
from beam_env.envs.families import FAMILIES, Family, family_named
from beam_env.envs.parts.base import FIELDS, is_set
from beam_env.envs.parts.sources import OTHER_TRUTHS
from beam_env.envs.recorded_episodes import RecordedEpisodes
from beam_env.envs.spec import from_plain
from beam_env.envs.typed import MergedSettings
from beam_env.motion.models import MotionModel, PaperMotion
from beam_env.recordings.records.sequences import site_of_each
from beam_env.trackers.base import BatchTracker, TrackerOptions, tracker_class

_THERMAL_NOISE_DBM_PER_HZ = -174.0

if TYPE_CHECKING:
    _AllFields = MergedSettings
else:
    # A part whose types have not been generated yet works all the same, so that a new family or
    # observation is only one file.
    _AllFields = dataclasses.make_dataclass(
        "_AllFields",
        [
            (name, field.type, field.default)
            for name, field in FIELDS.items()
            if name not in MergedSettings.__dataclass_fields__
        ],
        bases=(MergedSettings,),
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class Settings(_AllFields):
    """The checked arguments of an env, which you get as `env.unwrapped.settings`.

    Each env argument is an attribute. Files are already loaded, and recordings and models are
    read-only copies of those that were passed. `rays` holds only the positions that are played,
    after `ray_stride` has thinned them and `survey_drives` has set some drives aside.

    `Settings(beta=0.6)` checks and loads its arguments as an env does, and raises a ValueError
    where the env would. Its defaults are those of the paper's env, whatever the `kind`.
    `Settings.parse` starts from the defaults of the kind that it is given.

    Example:
        >>> settings = beam_env.Settings.parse("single", {"beta": 0.6})
        >>> settings.action_shape
        (32, 2)
        >>> settings.replace(num_beams=4).action_shape
        (32, 4)
    """

    kind: str = "single"
    # The arguments that only this kind of env has, in one object, or None.
    own: Any = dataclasses.field(default=None, repr=False, compare=False)
    # The recording as it was given, before it was thinned or its survey was set aside.
    _unstrided_rays: Any = dataclasses.field(default=None, repr=False, compare=False)
    # The drives that were set aside as the surveys of all sites.
    _surveyed: Any = dataclasses.field(default=None, repr=False, compare=False)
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
        check_values(FIELDS | family.fields, values, family.per_user)
        arguments = {name: values[name] for name in family.fields}
        # The env would refuse the arguments of other families, so those are kept as they came.
        kept = {
            name: values[name]
            for name in FIELDS
            if name not in arguments and getattr(self, name) is not getattr(Settings, name)
        }
        # `sigma` is the walk's largest move in bins, and 2 sigma + 1 moves must fit the grid.
        if "sigma" in arguments and self.sigma == FIELDS["sigma"].default:
            # Settings that only describe sizes may have a grid too small for the default walk.
            arguments["sigma"] = min(self.sigma, (values["num_angles"] - 1) // 2)
            kept["sigma"] = self.sigma
        return vars(self._load(family.name, arguments)) | kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(freeze(state))  # pickling makes read-only arrays writeable again

    @classmethod
    def parse(cls, kind: str, arguments: Mapping[str, Any]) -> "Settings":
        """Check the arguments of one kind of env, and load the files that they name.

        An argument that has no effect draws an `IdleArgumentWarning`.

        Args:
            kind: The env's name, such as "single" or "scene", or its id.
            arguments: The keyword arguments, as `gymnasium.make` would take them.

        Returns:
            The settings that such an env would have.

        Raises:
            ValueError: If an argument is out of range, a combination cannot run, or a file cannot
                be read.
            TypeError: If the env has no argument of one of these names.
        """
        settings = cls._load(kind, arguments)
        settings._warn_of_idle(arguments)
        return settings

    @classmethod
    def _load(cls, kind: str, arguments: Mapping[str, Any]) -> "Settings":
        """Make the settings of the family `kind`: fill in defaults, load files, and check."""
        family = family_named(kind)
        checks.only_known(f"{kind} env argument", arguments, family.arguments, family.remedies)
        values = {**family.defaults, **{name: from_plain(v) for name, v in arguments.items()}}
        # The family's default rays give way to a user's own channel or measured powers.
        if "rays" not in arguments and any(values.get(name) is not None for name in OTHER_TRUTHS):
            values.pop("rays", None)
        check_values(FIELDS | family.fields, values, family.per_user)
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
        """Warn once of each given argument that differs from its default, yet changes nothing."""
        reasons: dict[str, str] = {}
        for part in self.family.parts:
            for names, reason in part.idle(self, given):
                for name in names:
                    # A name outside `FIELDS` is an option for reading a file. Its part has already
                    # checked that it was given.
                    if name not in FIELDS or (name in given and is_set(self, name)):
                        reasons.setdefault(name, reason)
        tracker = getattr(self.estimator, "__name__", self.estimator)
        for name, reason in reasons.items():
            message = f"{name} has no effect in this env: {reason.format(tracker=tracker)}"
            notices.warn(message, notices.IdleArgumentWarning)

    @property
    def family(self) -> Family[Any]:
        """All that this kind of env does differently from the others."""
        return FAMILIES[self.kind]

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which `gymnasium.make` gives an env with these settings."""
        arguments = {name: getattr(self, name) for name in self.family.fields}
        if self._unstrided_rays is not None:
            arguments[self._recording_name] = self._unstrided_rays
        return arguments

    def replace(self, **changes: Any) -> "Settings":
        """Make settings of the same kind of env, with some arguments changed.

        Only a changed argument can draw an `IdleArgumentWarning`.

        Args:
            **changes: Env arguments with their new values.

        Returns:
            New settings, checked and loaded. These ones stay as they are.
        """
        kept = self.arguments()
        is_own_recording = (
            self.recording is not None and changes.get(self._recording_name) is self.recording
        )
        if is_own_recording and not {"ray_stride", "survey_drives"} & set(changes):
            # It is already thinned and without its survey, which must not happen twice.
            del changes[self._recording_name]
        has_default_rays = "rays" in self.family.defaults
        if has_default_rays and any(changes.get(name) is not None for name in OTHER_TRUTHS):
            del kept["rays"]
        # Sizes that follow from a changed argument are derived anew.
        if any(name in changes for name, field in FIELDS.items() if field.metadata["sets_size"]):
            kept.pop("num_angles", None)
            if changes.get("array"):
                kept.pop("num_antennas", None)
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
        # The powers' digest leaves out the positions, or fixes, which matter only if they are
        # shown.
        if "powers_sha256" in result and "position_error_m" in result:
            result["fixes_sha256"] = self.recording.fixes_digest()
        return result

    def users(self) -> list["Settings"]:
        """The settings of each user, as those of an env in which it is the only one."""
        if self.family.leading_axis != "users":
            return [self]
        alone = partial(dataclasses.replace, self, kind=self.family.one_user, num_users=1)
        if not self.family.per_user:
            return [alone()] * self.num_users
        betas, snrs = (
            np.broadcast_to(v, self.num_users).tolist() for v in (self.beta, self.snr_db)
        )
        return [alone(beta=beta, snr_db=snr) for beta, snr in zip(betas, snrs, strict=True)]

    def tracker_motion(self) -> MotionModel:
        """The motion model that one user's tracker assumes, without `jump_probability`.

        With `motion_model="online"`, it is the model that the tracker starts from.
        """
        return self._motion(self.motion_model)

    def channel_motion(self) -> MotionModel:
        """The motion model that truly moves a simulated user."""
        return self._motion(self.true_motion)

    def _motion(self, model: MotionModel | str) -> MotionModel:
        """Return a motion model as it is, or for a name, build the paper's random walk."""
        if isinstance(model, MotionModel):
            return model
        # On a recording, the walk is only what a tracker may assume, so there it is narrowed to fit
        # a small codebook. A simulated user's walk is refused instead.
        widest = (self.num_angles - 1) // 2
        sigma = self.sigma if self.family.simulates_motion else min(self.sigma, widest)
        return PaperMotion(
            num_angles=self.num_angles, beta=self.beta, sigma=sigma, boundary=self.boundary
        )

    @property
    def snrs(self) -> Array:
        """The linear SNR of each user, of the shape (num_users,)."""
        return np.array([10 ** (user.snr_db / 10) for user in self.users()])

    @property
    def path_powers(self) -> Array:
        """The linear mean power of each path, of the shape (num_paths,)."""
        return 10 ** (np.array(self.path_powers_db or [0.0] * self.num_paths) / 10)

    @property
    def recording(self) -> Any:
        """What the env replays: its `trace`, `rays` or `powers`. None if its user is simulated."""
        recordings = self.trace, self.rays, self.powers
        return next((each for each in recordings if each is not None), None)

    @functools.cached_property
    def recorded_episodes(self) -> RecordedEpisodes:
        """The different episodes that the env makes of its recording, which it must have."""
        return freeze(self.family.recorded_episodes(self))

    @property
    def _recording_name(self) -> str:
        """The name of the argument that holds the drives."""
        return "rays" if self.powers is None else "powers"

    def of_survey(self, site: int) -> "Settings":
        """The settings of an env that plays the drives which `survey_drives` set aside at a site.

        Args:
            site: The number of the base station.

        Returns:
            Settings that hold those drives and no others.

        Raises:
            ValueError: If this env has no survey, or no such site.
        """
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
        """The shape of the tracker's prior, which is the env's usual observation."""
        tracker, options = self.tracker()
        # For most trackers, these are the numbers of paths and of codewords. The tracker "drive"
        # has rows for the strongest ray's powers, and a cell for each point of a finer grid.
        rows, cells = tracker.belief_shape(options)
        axis = self.family.leading_axis
        shape = (rows, cells) if rows > 1 or axis == "paths" else (cells,)
        return (self.num_users, *shape) if axis == "users" else shape

    @property
    def prior_is_over_bins(self) -> bool:
        """Whether the belief is just a probability for each codeword, for each path."""
        tracker, options = self.tracker()
        return tracker.belief_shape(options) == (self.num_paths, self.num_angles)

    @functools.cached_property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one env's action, or with `variable_pilots`, that of its `beams`."""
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
        # Such a tracker follows one path, so the axis of paths is dropped.
        return tracker.angle_priors(options, np.asarray(observation))[..., 0, :]

    def antenna_array(self) -> AntennaArray:
        """The array and its codebook, as the base station knows them."""
        return self.family.antenna_array(self, self.assumed_array or self.array)

    def data_beams(self) -> Array:
        """The codebook's phases (num_antennas, num_angles), as the phase shifters set them."""
        return quantize(self.antenna_array().codebook, self.phase_bits).copy()

    def tracker(self) -> tuple[type[BatchTracker], TrackerOptions]:
        """The tracker's class, which `estimator` names, and the options that it is built with."""
        options = self.tracker_options()
        return tracker_class(self.estimator, options), options

    def tracker_options(self) -> TrackerOptions:
        """What the tracker is told about the env. None of it is the truth of an episode."""
        hears_powers = self.family.measures == "powers"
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
            model=self.power_model if hears_powers else self.tracker_model,
            hears_powers=hears_powers,
            rounds_reports=self.rsrp_rounding,
            delay=self.delay,
            has_link_budget=self.tx_power_dbm is not None,
            period_s=getattr(self.rays, "period", None),
        )

    def channel_options(self) -> ChannelOptions:
        """What the channel, which plays the truth, is built with."""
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
        """Under a link budget, the factor on the rays' gains. Without one, None.

        The links always add noise of the power that `snr_db` implies. So the gains are scaled
        until their ratio to that noise is the SNR of the link budget.
        """
        if (radiated_dbm := self.family.radiated_dbm(self, array)) is None:
            return None
        noise_dbm = (
            _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        )
        return 10 ** ((radiated_dbm - noise_dbm - self.snr_db) / 20)

    def link_options(self) -> LinkOptions:
        """What the links, which send beams through the channel and score them, are built with."""
        return LinkOptions(
            array=self.antenna_array(),
            snrs=tuple(self.snrs.tolist()),
            channel_uses=self.channel_uses or math.inf,
            rate_model=best_mcs() if self.rate_model == "mcs" else self.family.shannon_rate(self),
            phase_bits=self.phase_bits,
            gain_error_db=self.gain_error_db,
            phase_error_deg=self.phase_error_deg,
            rounds_reports=self.rsrp_rounding,
            own=self.own,
            delay=self.delay,
        )


_OWN_ARGUMENTS = [
    Argument("kind", str, f"The kind of env: {', '.join(FAMILIES)}."),
    Argument(
        "own",
        Any,
        "The arguments that only this kind of env has, as one record. It is set for you.",
    ),
]
if Settings.__doc__:  # Python's option -OO drops docstrings
    _arguments = [*_OWN_ARGUMENTS, *map(Argument.of_field, FIELDS.values())]
    Settings.__doc__ = f"{inspect.cleandoc(Settings.__doc__)}\n\n{args_section(_arguments)}"
