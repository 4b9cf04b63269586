"""The standard tasks. Any change that moves their numbers raises `VERSION`."""

from dataclasses import dataclass
from typing import Any

from beam_env import Settings, fit_powers
from beam_env.common import files
from beam_env.recordings import TEST_DRIVES, TRAINING_DRIVES, deepsense_splits

VERSION, SEED = 1, 7001
DEEPSENSE_CREDIT = (
    "Measured powers: DeepSense 6G (Alkhateeb et al., CC BY-NC-SA 4.0). Odd drives train and even "
    "drives test. Best and worst beam differ by only 3 to 10 dB in this data, so losses are small."
)
DRIVES_CREDIT = (
    "Drives: traced with Sionna RT in scenes that derive from OpenStreetMap (© OpenStreetMap "
    "contributors, ODbL)."
)


@dataclass(frozen=True)
class Task:
    title: str
    kind: str
    arguments: dict[str, Any]
    metric: str
    episodes: tuple[int, int]  # quick and full
    baselines: tuple[str, ...]

    def settings(self) -> Settings:
        settings = Settings.parse(self.kind, self.arguments)
        if "power_model" in settings.family.arguments and settings.rays is not None:
            return settings.replace(
                power_model=fit_powers(settings.replace(rays=TRAINING_DRIVES)).model
            )
        return settings


_PAPER = ("gradient-tep", "neural", "psa-tep", "ppo", "ekf", "posterior-matching", "directional")
_DRIVES = (
    "directional",
    "neighbour-search",
    "periodic-sweep",
    "sweep-omp",
    "told-last",
    "told-best",
)
_PROBING = (
    "adaptive",
    "fixed",
    "best-fixed",
    "history-network",
    "neighbour-search",
    "tabu",
    "bandit",
)
_RATE, _LOSS = "spectral_efficiency", "gain_loss_db"
TASKS = {
    "paper": Task("The paper's setting: β 0.2, 10 dB", "single", {}, "tep", (50, 200), _PAPER),
    "fast": Task("Fast users: β 0.6, 10 dB", "single", {"beta": 0.6}, "tep", (50, 200), _PAPER),
    "off-grid": Task(
        "Between the bins: β 0.6, 10 dB",
        "single",
        {"beta": 0.6, "off_grid": True, "estimator": "fine"},
        _LOSS,
        (100, 400),
        ("min-loss", "neural-loss", "ekf", "posterior-matching", "directional", "gradient-tep"),
    ),
    "two-paths": Task(
        "Two paths, 4 pilots: β 0.6, 20 dB",
        "multi-path",
        {"beta": 0.6, "snr_db": 20.0},
        "tep",
        (50, 200),
        ("gradient-tep", "posterior-matching", "top-prior", "sweep-omp"),
    ),
    "drives": Task(
        "City drives, a line of 32",
        "scene",
        {"rays": TEST_DRIVES},
        _RATE,
        (16, 48),
        ("min-loss", "neural-loss", "ppo", "posterior-matching", *_DRIVES),
    ),
    "panel": Task(
        "City drives, an 8x4 panel",
        "scene",
        {"rays": TEST_DRIVES, "array": "8x4"},
        _RATE,
        (16, 48),
        ("min-loss", *_DRIVES),
    ),
    "selection": Task(
        "Beam selection on city drives, 4 of 64",
        "selection",
        {"rays": TEST_DRIVES},
        _LOSS,
        (16, 48),
        _PROBING,
    ),
}


def deepsense_tasks(folder: files.PathLike, num_beams: int = 4) -> dict[str, Task]:
    """A task for each scenario in the folder, with a model fitted to its training drives."""
    return {
        f"deepsense-{scenario}": Task(
            f"DeepSense 6G scenario {scenario}, {num_beams} of {test.power.shape[1]}",
            "selection",
            {"powers": test, "power_model": fit_powers(train).model, "num_beams": num_beams},
            _LOSS,
            (len(test), len(test)),
            _PROBING,
        )
        for scenario, (train, test) in deepsense_splits(folder).items()
    }
