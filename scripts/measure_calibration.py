"""Measure how often a `Controller` warns of its measurements' level, rightly and wrongly.

Usage: python scripts/measure_calibration.py

Controllers play the shipped training and validation drives, first with the true noise power, where
every warning is a false alarm, and then with measurements that are too weak or too strong by some
dB. docs/how-to/run-on-a-testbed.md quotes the results. It takes about a minute.
"""

import warnings
from typing import Any

import numpy as np

import agents
from beam_env import Settings
from beam_env.envs import make_env

# An agent, a kind of env, and the env's arguments.
USUAL = [("neural-loss", "scene", {}), ("adaptive", "selection", {}), ("adaptive", "handset", {})]
HARSH = [
    ("top-prior", "scene", {"snr_db": -10, "blockers": 6}),
    ("top-prior", "scene", {"tx_power_dbm": 30}),
    ("random", "selection", {"snr_db": -10, "rsrp_rounding": True, "delay": 2}),
]
ERRORS_DB = (-40, -30, -20, -10, 0, 10, 20, 30, 40, 60)
MISREAD_DRIVES = 16


def play_drive(controller: Any, env: Any, drive: int, error_db: float) -> tuple[bool, list[float]]:
    """Return whether the controller warns on a drive, and the loss in dB of each data beam."""
    exponent = error_db / (10 if controller.settings.family.measures == "powers" else 20)
    _, info = env.reset(seed=drive, options={"sequence": drive})
    controller.reset(info["true_index"])
    losses, truncated = [], False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", agents.CalibrationWarning)
        while not truncated:
            *_, truncated, info = env.step(controller.act())
            beam = controller.observe(info["measurement"] * 10**exponent)
            losses.append(env.unwrapped.serve(beam)[1]["gain_loss_db"])
    return any(each.category is agents.CalibrationWarning for each in caught), losses


def false_alarms(name: str, settings: Settings) -> str:
    """Play all drives in turn with one controller, which is replaced once it has warned."""
    env = make_env(settings.replace(estimator="none"))
    controller = agents.Controller(name, settings)
    num_drives, alarms, slots = len(settings.rays.bounds) - 1, 0, 0
    for drive in range(num_drives):
        has_warned, losses = play_drive(controller, env, drive, 0)
        alarms += has_warned
        slots += len(losses)
        if has_warned:
            controller = agents.Controller(name, settings)
    return f"{alarms} false alarms in {num_drives} drives, {slots} time slots"


def detections(name: str, settings: Settings, error_db: float) -> str:
    """Play evenly spread drives, each with a new controller whose measurements are off."""
    env = make_env(settings.replace(estimator="none"))
    drives = np.linspace(0, len(settings.rays.bounds) - 2, MISREAD_DRIVES).astype(int).tolist()
    results = [play_drive(agents.Controller(name, settings), env, d, error_db) for d in drives]
    loss = np.mean([np.mean(losses) for _, losses in results])
    return f"warns on {sum(warned for warned, _ in results)} of {len(drives)}, loses {loss:.1f} dB"


if __name__ == "__main__":
    for name, kind, arguments in USUAL + HARSH:
        for rays in ("train", "validation"):
            settings = Settings.parse(kind, {"rays": rays, **arguments})
            print(f"{name}, {kind} {arguments}, {rays}: {false_alarms(name, settings)}", flush=True)
    for name, kind, _ in USUAL:
        settings = Settings.parse(kind, {"rays": "validation"})
        for error_db in ERRORS_DB:
            print(f"{name}, {kind}, {error_db:+} dB: {detections(name, settings, error_db)}")
