"""Trained predictors: their file, the agent that runs one, and the three that ship.

`architectures.py` defines the networks, and `agents.learning.fit_predictor` trains them. Set B is
the beams that are measured; `base.py` defines the other terms.

A file's `settings` is the `described` env of its training. In its `training`, "drives" is the kind
of trajectories that it learned from: "uma", "city" or "tr38843", as `kind_of_drives` says.

`built_in` registers a predictor under a name, and `PLAYS` says that it plays the prediction env.
Every `Role` puts it in the default comparison, and the `LEADER` is also shown by `beam-env demo`.
`plot_style` picks a colour and a marker.
"""

import copy
import functools
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from agents.catalogue import Role, built_in
from agents.networks.container import NamedWeights, load_policy, runs
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.shipped import FOLDER
from agents.prediction.architectures import ARCHITECTURES, Architecture, architecture_of
from agents.prediction.base import PLAYS, Forecaster, Observed, kind_of_drives, set_b_of
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import DEFAULT_ARRAY, settings_of, shown_spaces

SHIPPED = FOLDER / "prediction"  # its files are named {algorithm}-{task}-{training seed}.npz
# Rivals that trained for as long as `predictor`, where those in `SHIPPED` had only as many steps.
EQUAL_TIME = SHIPPED / "equal-time"
NUM_SEEDS = 3
_ADVICE = "train one for this env with agents.learning.fit_predictor"
# The entries of `described` that must be the same as in training.
_MUST_MATCH = (
    "history",
    "horizon",
    # `num_angles` is the number of codewords, the size of Set A.
    "num_angles",
    # The base station's grid of beams, which is Set A unless a codebook is given.
    "site_beams",
    "codebook_sha256",
    "set_b_sha256",
    "set_b",
    "num_antennas",
    "spacing",
    "tilt_deg",
    "element",
    # Whether the env replays measured powers, and not rays.
    "is_measured",
)
_LARGEST_BYTE = 127  # of a signed 8-bit integer


def described(settings: Settings) -> dict[str, Any]:
    """An env's arguments as a predictor's file records them, so that equal envs compare equal.

    A Set B within the codebook becomes its list of indices, however it was given. The entry "shown"
    names the env's observations.
    """
    found = settings.describe() | {"num_angles": settings.num_angles}
    found |= {"is_measured": settings.powers is not None, "shown": list(shown_spaces(settings))}
    set_b = set_b_of(settings)
    if set_b.ndim == 1:
        found["set_b"] = set_b.tolist()
    for name in ("set_b", "codebook"):
        if f"{name}_sha256" in found:
            del found[name]  # the digest identifies it, whatever its file is called
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictorFile(NamedWeights):
    """A trained predictor, which `save` writes to a file that `agents.make` can play.

    `training` names the network's `algorithm`, its `width`, and perhaps `blocks` and `centred`.
    In `weights`, a name without a dot is a layer's matrix. The others are biases, `<layer>.bias`,
    and the statistics of the inputs, `<input>.scale`. In the file, each matrix is quantised to 8
    bits, and `<layer>.step` holds the size of a quantisation step for each of its outputs.
    """

    FORMAT = "beam-env-predictor"

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, with the matrices quantised."""
        stored = dict(self.weights)
        for name in [name for name in stored if "." not in name]:
            step = np.abs(stored[name]).max(0) / _LARGEST_BYTE + 1e-20
            stored[f"{name}.step"] = step
            stored[name] = np.rint(stored[name] / step).astype(np.int8)
        return stored

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Check the header of a file that was read, and undo the quantisation of `arrays`."""
        checks.choice("algorithm", header["training"]["algorithm"], ARCHITECTURES)
        checks.whole("width", header["training"]["width"], 1, 2**16)
        for name in [name for name in arrays if "." not in name]:
            arrays[name] = arrays[name] * arrays.pop(f"{name}.step")
        return super().from_archive(header, arrays)

    def architecture(self, settings: Settings) -> Architecture:
        """The network that these weights belong to, sized for an env."""
        return architecture_of(settings, self.settings["shown"], self.training)

    def misfit(self, settings: Settings) -> str | None:
        """An error message if the network cannot run on this env, or else None."""
        if settings.family.measures != "windows":
            return "The network predicts beams. Use it with --env prediction"
        env = described(settings)
        if lacking := [name for name in self.settings["shown"] if name not in env["shown"]]:
            return f"The network needs the {lacking[0]}. Show it in the env, or {_ADVICE}"
        trained_on, given = (each.get("array") or DEFAULT_ARRAY for each in (self.settings, env))
        if trained_on != given:
            return f"The network was trained with array={trained_on}. Match it, or {_ADVICE}"
        if reason := self.differs(env, _MUST_MATCH):
            if "set_b=" in reason:  # two lists of indices would be too long to show
                reason = "The network was trained with another set_b"
            return f"{reason}. Match it, or {_ADVICE}"
        return None


@runs(PredictorFile)
class TrainedPredictor(Forecaster):
    """A predictor that runs a trained network. Its scores are the beams' probabilities.

    Args:
        env: The prediction env, its id or its settings.
        seed: It has no effect, since the scores are deterministic.
        policy: The trained network.
    """

    def __init__(self, env: Any, seed: int | None = None, *, policy: PredictorFile) -> None:
        if reason := policy.misfit(settings_of(env)):
            raise ValueError(reason)
        super().__init__(env, seed)
        self.policy = policy
        self._architecture = policy.architecture(self.settings)
        # The shapes that the weights must have. Those of the inputs' statistics are not checked.
        shapes = {
            name: values.shape for name, values in policy.weights.items() if name.endswith(".scale")
        }
        self.num_parameters = 0
        for name, (inputs, outputs) in self._architecture.layers().items():
            shapes |= {name: (inputs, outputs), f"{name}.bias": (outputs,)}
            self.num_parameters += (inputs + 1) * outputs
        self.num_flops = self._architecture.flops()
        if reason := policy.misshapen(shapes):
            raise ValueError(f"{reason}. Match it, or {_ADVICE}")

    def scores(self, observed: Observed) -> Array:
        """The probabilities (windows, instants, beams), from the observations shown in training."""
        known = {name: observed[name] for name in self.policy.settings["shown"]}
        return self._architecture.chances(self.policy.weights, known)


@functools.cache
def _shipped(algorithm: str, training_seed: int, equal_time: bool) -> list[PredictorFile]:
    """The shipped networks of one algorithm and seed, one for each task.

    With `equal_time`, each file in `EQUAL_TIME` takes the place of the file of the same name.
    """
    pattern = f"{algorithm}-*-{training_seed}.npz"
    folders = (SHIPPED, EQUAL_TIME) if equal_time else (SHIPPED,)
    paths = {path.name: path for folder in folders for path in folder.glob(pattern)}
    return [load_policy(paths[name]) for name in sorted(paths)]


class _ShippedPredictor(TrainedPredictor):
    """Plays the shipped network of the subclass's `algorithm` that fits the env."""

    algorithm: ClassVar[str]

    def __init__(
        self, env: Any, seed: int | None = None, *, training_seed: int = 0, equal_time: bool = False
    ) -> None:
        settings = settings_of(env)
        if reason := self.unsuited(settings):
            raise ValueError(f"{self.algorithm} {reason}")
        if reason := self._misfit(settings):
            raise ValueError(reason)
        number = checks.whole("training_seed", training_seed, 0, NUM_SEEDS - 1)
        if not isinstance(equal_time, bool):
            raise ValueError(f"equal_time must be True or False, got {equal_time!r}")
        policy = self._fitting(settings, number, equal_time)[0]
        if (trained := policy.training["drives"]) != kind_of_drives(settings):
            message = f"With this Set B, {self.algorithm} has only met {trained} drives"
            warnings.warn(f"{message}. For its best, {_ADVICE}", OutsideTrainingWarning, 2)
        super().__init__(env, seed, policy=copy.deepcopy(policy))

    @classmethod
    def _fitting(
        cls, settings: Settings, training_seed: int, equal_time: bool = False
    ) -> list[PredictorFile]:
        """The networks that fit the env. Those trained on its kind of drives come first."""
        networks = _shipped(cls.algorithm, training_seed, equal_time)
        fitting = [network for network in networks if not network.misfit(settings)]
        kind = kind_of_drives(settings)
        return sorted(fitting, key=lambda network: network.training["drives"] != kind)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """An error message if no shipped network fits the env, or else None."""
        # The networks of all training seeds fit the same envs, so those of seed 0 will do.
        if cls._fitting(settings, 0):
            return None
        return (
            f"{cls.algorithm} ships for the array, set_b, history and horizon of the "
            f"prediction tasks. Match one, use nearest, or {_ADVICE}"
        )


@built_in("predictor", shown_by_default={"prediction": Role.LEADER}, plot_style=0, **PLAYS)
class Predictor(_ShippedPredictor):
    """A residual network that averages its scores over the reports and their mirror image.

    It is a gated residual network. Its inputs and outputs are indexed by their offset in azimuth
    from the strongest measured beam, so what it learns in one direction holds in all others. Its
    scores are an average over the two strongest columns of beams, each mirrored and not.

    It reads the reports both in dB and as amplitudes. A step of its training costs about twice as
    much as one of `mlp`. It has four blocks of 128 units, or two of 64 in the tasks of TR 38.843.
    In `case1-quarter` and `case1-eighth` it is not centred, which did better on validation data.

    Args:
        training_seed: Which of the three shipped trainings to use: 0, 1 or 2.
    """

    algorithm = "predictor"

    # It has no option `equal_time`, since its training is what sets that time.
    def __init__(self, env: Any, seed: int | None = None, *, training_seed: int = 0) -> None:
        super().__init__(env, seed, training_seed=training_seed)


@built_in("mlp", shown_by_default={"prediction": Role.COMPARED}, plot_style=1, **PLAYS)
class Mlp(_ShippedPredictor):
    """A network of two hidden layers.

    This multilayer perceptron takes a window's reports as one flat vector, and gives the
    probability that each beam is the best. Each hidden layer has 256 units, or 128 in the tasks of
    TR 38.843.

    Args:
        training_seed: Which of the three shipped trainings to use: 0, 1 or 2.
        equal_time: Whether to use the networks that trained for as long as `predictor`, in place
            of those that had as many steps. They ship for `city-space` and `city-time`, where
            suite 4 uses them. In other tasks the option changes nothing.
    """

    algorithm = "mlp"


@built_in("lstm", shown_by_default={"prediction": Role.COMPARED}, plot_style=2, **PLAYS)
class Lstm(_ShippedPredictor):
    """An LSTM along the reports.

    It reads a window's reports one by one, from the oldest, and then gives the probability that
    each beam is the best. The LSTM lies between two fully connected layers. It has 128 units, or 64
    in the tasks of TR 38.843.

    Args:
        training_seed: Which of the three shipped trainings to use: 0, 1 or 2.
        equal_time: Whether to use the networks that trained for as long as `predictor`, in place
            of those that had as many steps. They ship for `city-space`, where suite 4 uses them.
            In other tasks the option changes nothing.
    """

    algorithm = "lstm"
