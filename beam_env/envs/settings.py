"""Every env argument: its default, its meaning, its limits, and how the arguments combine."""

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.motion.model_file import resolve_motion
from beam_env.motion.models import BOUNDARIES, MomentumMotion, MotionModel, PaperMotion
from beam_env.recordings.rays import Rays, load_rays
from beam_env.recordings.trace import Trace
from beam_env.recordings.trace_file import load_trace

SINGLE, MULTI_PATH, MULTI_USER = KINDS = ("single", "multi-path", "multi-user")
_ESTIMATORS = ("map", "particle", "omp", "ekf", "sic", "joint")
_DEFAULTS: dict[str, dict[str, Any]] = {
    MULTI_PATH: {"num_paths": 2, "num_beams": 4},
    MULTI_USER: {"num_users": 2},
}
_Check = Callable[[str, Any], Any]


def _whole(low: int, high: int) -> _Check:
    return partial(checks.whole, low=low, high=high)


def _number(low: float, high: float) -> _Check:
    return partial(checks.number, low=low, high=high)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _argument(
    default: Any, meaning: str, check: _Check | None = None, kinds: tuple[str, ...] = KINDS
) -> Any:
    metadata = {"meaning": meaning, "check": check, "kinds": kinds}
    return dataclasses.field(default=default, metadata=metadata)


_ONE_USER, _PATHS = (SINGLE, MULTI_PATH), (MULTI_PATH,)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of an env, as `env.unwrapped.settings`. Files are already loaded."""

    kind: str = SINGLE
    num_antennas: int = _argument(32, "Antennas of the array", _whole(1, checks.MAX_ANTENNAS))
    num_angles: int = _argument(64, "Bins of the angle grid", _whole(2, checks.MAX_ANGLES))
    num_beams: int = _argument(2, "Pilot beams per TTI", _whole(1, checks.MAX_BEAMS))
    num_ttis: int = _argument(10, "TTIs per frame, the first included", _whole(2, 10**8))
    beta: Any = _argument(0.2, "Mobility: a move of d bins has weight beta^|d|", _number(0, 1))
    sigma: int = _argument(5, "Largest move, in bins", _whole(0, checks.MAX_ANGLES))
    snr_db: Any = _argument(10.0, "SNR before beamforming, in dB", _number(*checks.SNR_RANGE_DB))
    boundary: str = _argument(
        "wrap", "At the grid's ends: wrap or truncate", partial(checks.choice, known=BOUNDARIES)
    )
    estimator: str = _argument(
        "map", f"One of {', '.join(_ESTIMATORS)}", partial(checks.choice, known=_ESTIMATORS)
    )
    num_particles: int = _argument(1000, "Particles of the particle filter", _whole(1, 10**6))
    motion_model: Any = _argument("paper", "The tracker's model: paper, momentum, online, a file")
    true_motion: Any = _argument("paper", "What moves the user: paper, momentum or a model file")
    jump_probability: float = _argument(
        0.0, "Chance per TTI of a jump to any angle, as the tracker assumes", _number(0, 1)
    )
    trace: Any = _argument(None, "Recorded angles to replay", kinds=_ONE_USER)
    off_grid: bool = _argument(False, "Let angles lie anywhere inside their bin", _flag)
    phase_bits: int | None = _argument(None, "Resolution of the phase shifters", _whole(1, 16))
    gain_error_db: float = _argument(0.0, "Spread of the antennas' gains, in dB", _number(0, 20))
    phase_error_deg: float = _argument(0.0, "Spread of their phases, in degrees", _number(0, 180))
    rician_k: float = _argument(0.0, "Rician K factor, linear; 0 is Rayleigh", _number(0, 1e9))
    fading_correlation: float = _argument(0.0, "Correlation of successive gains", _number(0, 1))
    blockage_probability: float = _argument(0.0, "Chance per TTI of a blockage", _number(0, 1))
    blockage_ttis: float = _argument(5.0, "Mean length of a blockage, in TTIs", _number(1, 1e9))
    blockage_loss_db: float = _argument(20.0, "Loss while blocked, in dB", _number(0, 200))
    initial_pilots: int | None = _argument(
        None, "Sweep this many beams in TTI 1 instead of knowing it", _whole(1, checks.MAX_BEAMS)
    )
    channel_uses: int = _argument(200, "Channel uses per TTI, pilots and data", _whole(1, 10**9))
    num_paths: int = _argument(1, "Paths to track", _whole(1, 8), _PATHS)
    path_powers_db: Any = _argument(None, "Mean power of each path, in dB", kinds=_PATHS)
    num_survivors: int = _argument(32, "Candidates kept per cancellation", _whole(1, 4096), _PATHS)
    rays: Any = _argument(None, "A NIST Q-D ray file to replay", kinds=_PATHS)
    num_users: int = _argument(1, "Users, each on a tone", _whole(1, 1000), (MULTI_USER,))

    @classmethod
    def parse(cls, kind: str, arguments: Mapping[str, Any]) -> "Settings":
        """Check the arguments of one kind of env, and load the files that they name."""
        checks.only_known(f"{kind} env argument", arguments, argument_names(kind))
        values = {**_DEFAULTS.get(kind, {}), **arguments}
        _load_recordings(values)
        for name, field in _FIELDS.items():
            check, value = field.metadata["check"], values.setdefault(name, field.default)
            if check is None or value is field.default:
                continue
            if kind == MULTI_USER and name in ("beta", "snr_db") and np.ndim(value) == 1:
                values[name] = tuple(check(name, each) for each in value)
            else:
                values[name] = check(name, value)
        for name, named in (("motion_model", ("paper", "online")), ("true_motion", ("paper",))):
            source = "paper" if values[name] is None else values[name]
            is_named = isinstance(source, str) and source in named
            values[name] = (
                source if is_named else resolve_motion(name, source, values["num_angles"])
            )
        if values["path_powers_db"] is not None:
            powers = np.atleast_1d(values["path_powers_db"]).tolist()
            values["path_powers_db"] = tuple(
                _number(-100, 100)("path_powers_db", p) for p in powers
            )
        settings = cls(kind=kind, **values)
        settings._check_counts()
        settings._check_combinations()
        return settings

    def _check_counts(self) -> None:
        counted = {"beta": "num_users", "snr_db": "num_users", "path_powers_db": "num_paths"}
        for name, count in counted.items():
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) != getattr(self, count):
                raise ValueError(
                    f"{name} has {len(value)} values but {count} is {getattr(self, count)}. "
                    "Give one value for each"
                )

    def _check_combinations(self) -> None:
        user = self.users()[0]
        user.channel_motion()
        has_momentum = isinstance(user.tracker_motion(), MomentumMotion)
        online, several = self.motion_model == "online", self.num_paths > 1
        replays = [self.trace is not None, self.rays is not None, self.true_motion != "paper"]
        fades = self.rician_k or self.fading_correlation or self.blockage_probability
        conflicts = {
            "trace, rays and true_motion each set the true motion. Pass only one": sum(replays) > 1,
            "A trace holds one path. Set num_paths=1": self.trace is not None and several,
            "Rays bring their own gains. Leave out the fading and blockage arguments": (
                self.rays is not None and fades
            ),
            f"The {self.estimator} estimator follows one path. Use sic, joint or omp": (
                several and self.estimator in ("particle", "ekf")
            ),
            "The joint estimator needs num_paths=2, at most 512 angles and a motion model "
            "without momentum. Use sic": self.estimator == "joint"
            and (self.num_paths != 2 or self.num_angles > 512 or has_momentum),
            "motion_model='online' needs one path and the map estimator": (
                online and (several or self.estimator != "map")
            ),
        }
        for message, conflict in conflicts.items():
            if conflict:
                raise ValueError(message)

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments that make the same env."""
        return {name: getattr(self, name) for name in argument_names(self.kind) if name in _FIELDS}

    def replace(self, **changes: Any) -> "Settings":
        return Settings.parse(self.kind, {**self.arguments(), **changes})

    def describe(self) -> dict[str, Any]:
        """The arguments as JSON values. Recordings and matrices appear with a digest."""
        described: dict[str, Any] = {"env": self.kind}
        for name, value in self.arguments().items():
            if isinstance(value, Trace | Rays):
                described[f"{name}_sha256"], value = value.digest(), value.source
            elif isinstance(value, MotionModel):
                value = value.to_dict()
                if "matrix" in value:
                    matrix = json.dumps(np.round(value.pop("matrix"), 12).tolist())
                    value["sha256"] = hashlib.sha256(matrix.encode()).hexdigest()
            described[name] = list(value) if isinstance(value, tuple) else value
        return described

    def users(self) -> list["Settings"]:
        """The settings of each user, as if alone."""
        if self.kind != MULTI_USER:
            return [self]
        alone = partial(dataclasses.replace, self, kind=SINGLE, num_users=1)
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
        return PaperMotion(
            num_angles=self.num_angles, beta=self.beta, sigma=self.sigma, boundary=self.boundary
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
    def belief_shape(self) -> tuple[int, ...]:
        leading = {SINGLE: (), MULTI_PATH: (self.num_paths,), MULTI_USER: (self.num_users,)}
        return (*leading[self.kind], self.num_angles)

    @property
    def action_shape(self) -> tuple[int, ...]:
        leading = (self.num_users,) if self.kind == MULTI_USER else ()
        return (*leading, self.num_antennas, self.num_beams)


_FIELDS = {field.name: field for field in dataclasses.fields(Settings) if field.metadata}


def argument_names(kind: str) -> list[str]:
    names = [name for name, field in _FIELDS.items() if kind in field.metadata["kinds"]]
    names += ["trace_options"] * ("trace" in names)
    return names + ["ray_link", "ray_axis"] * ("rays" in names)


def _load_recordings(values: dict[str, Any]) -> None:
    """Replace `trace` and `rays` by what they name, using up the options that go with them."""
    options = values.pop("trace_options", None) or {}
    ray_options = {
        key: value for key in ("link", "axis") if (value := values.pop(f"ray_{key}", None))
    }
    checks.only_known("trace option", options, list(inspect.signature(load_trace).parameters)[1:])
    loaders: dict[str, tuple[Callable[..., Any], type, Any]] = {
        "trace": (load_trace, Trace, options),
        "rays": (load_rays, Rays, ray_options),
    }
    for name, (load, loaded, given) in loaders.items():
        if values.get(name) is not None and not isinstance(values[name], loaded):
            values[name] = load(values[name], **given)
        elif given:
            raise ValueError(f"The options {list(given)} need `{name}` to name what to load")
