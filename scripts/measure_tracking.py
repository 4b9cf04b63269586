"""The tracking figures in the docs that no single `beam-env` command gives.

Usage: python scripts/measure_tracking.py recovery | online | polish | drives FOLDER
FOLDER holds DeepSense 6G's .npy pairs, as published.
"""

import sys

import gymnasium
import numpy as np

import agents
import beam_env
from agents.benchmark.reports import wording
from agents.common.statistics import mean_interval, share_interval
from beam_env.recordings import deepsense_splits, deepsense_trace

SINGLE, SEED = "BeamTracking-v0", 2026
# The chirps have the options of their rows in the benchmark's task `off-grid`.
OFF_GRID_AGENTS = (
    "min-loss",
    "neural-loss",
    "wide-beams[width=5.5,spacing=0.25]",
    "spread-beams[width=3.5,spacing=0.45,growth=1]",
    "ekf",
)


def correct(name: str, env: gymnasium.Env, episodes: int) -> np.ndarray:
    """Whether each estimate is right, (episodes, steps)."""
    agent, rewards = agents.make(name, env, seed=SEED), []
    for episode in range(episodes):
        (prior, _), truncated = env.reset(seed=SEED + episode), False
        while not truncated:
            prior, reward, _, truncated, _ = env.step(agent.act(prior))
            rewards.append(reward)
    return np.reshape(rewards, (episodes, -1)).astype(bool)


def recovery() -> None:
    """Wrong TTIs from a jump of 20 bins to the first right estimate, at β 0.2 and 10 dB."""
    bins = np.array([5] * 4 + [25] * 20)
    trace = beam_env.Trace.from_sequences([np.degrees(np.arccos((bins + 0.5) / 32))])
    for name in ("gradient-tep", "neural", "directional"):
        for jumps in (0, 0.001, 0.01):
            env = gymnasium.make(SINGLE, trace=trace, jump_probability=jumps)
            after = np.pad(correct(name, env, 40)[:, 3:], [(0, 0), (0, 1)], constant_values=True)
            quartiles = np.percentile(after.argmax(1), [25, 50, 75])
            print(f"{name}, jump_probability {jumps}: quartiles {quartiles} (20 means never)")


def online() -> None:
    """TEP over TTIs 2,001 to 5,000, from a wrong guess."""
    for guess, beta in ((0.2, 0.6), (0.6, 0.2)):
        truth, errors = {"kind": "paper", "beta": beta}, {}
        for name, model in (("known", truth), ("online", "online")):
            env = gymnasium.make(
                SINGLE, beta=guess, true_motion=truth, motion_model=model, num_ttis=5001
            )
            # Blocks of 100 TTIs stand in for episodes.
            errors[name] = (~correct("gradient-tep", env, 8))[:, 2000:].reshape(-1, 100).sum(1)
            print(f"β {beta}, {name}:", share_interval(errors[name], np.full(240, 100)))
        print("Ratio less one:", mean_interval(errors["online"] - errors["known"], errors["known"]))


def polish() -> None:
    """What 300 steps of Adam on the simulated TEP gain over `gradient-tep`. Needs the rl extra."""
    import torch

    from agents.learning.gradients.error_gradient import error_gradient
    from beam_env.theory.true_error import draw_samples

    rng = np.random.default_rng(SEED)
    for beta, snr_db in ((0.2, 10), (0.6, 10), (0.6, 20)):
        env = gymnasium.make(SINGLE, beta=beta, snr_db=snr_db, num_ttis=100)
        agent, (prior, _) = agents.make("gradient-tep", env, seed=SEED), env.reset(seed=SEED)
        priors = np.array([prior := env.step(agent.act(prior))[0] for _ in range(60)], float)
        start, snrs = agent.predict(priors)[0].astype(float), np.full(60, 10 ** (snr_db / 10))
        phases = torch.tensor(start)
        optimizer = torch.optim.Adam([phases])
        for rate in np.linspace(0.02, 0, 300):
            samples = draw_samples(rng, 2, 512, True)[None]
            gradient = error_gradient(phases.numpy(), priors, snrs, samples)[1]
            phases.grad, optimizer.param_groups[0]["lr"] = torch.tensor(gradient), rate
            optimizer.step()
        samples = draw_samples(rng, 2, 50_000, True)[None]
        before, after = (
            error_gradient(x, priors, snrs, samples)[0] for x in (start, phases.numpy())
        )
        print(f"β {beta}, {snr_db} dB, relative gain:", mean_interval(before - after, before))


def drives(folder: str) -> None:
    """Fit on the odd drives, and track the even ones at 10 dB: on the grid, then off it."""
    ratios = []
    for scenario, split in deepsense_splits(folder).items():
        (train, test), teps = map(deepsense_trace, split), []
        for kind in ("paper", "momentum"):
            model = beam_env.fit_motion(train, kind).model
            env = gymnasium.make(SINGLE, trace=test, motion_model=model)
            result = agents.evaluate(
                "gradient-tep", env, episodes=2 * len(test), seed=SEED
            ).results[0]
            print(
                scenario, kind, wording.with_interval(result, "tep"), f"{result['out_of_lock']:.1%}"
            )
            teps.append(result["tep"])
        ratios.append(teps[1] / teps[0])
        env = gymnasium.make(
            SINGLE, trace=test, motion_model=model, off_grid=True, estimator="fine"
        )
        for result in agents.evaluate(
            list(OFF_GRID_AGENTS), env, episodes=len(test), seed=SEED
        ).results:
            print(
                "off the grid:",
                result["agent"],
                wording.with_interval(result, "gain_loss_db"),
                flush=True,
            )
    print("Momentum over paper:", ratios, "geometric mean", np.prod(ratios) ** (1 / len(ratios)))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (recovery, online, polish, drives)}
    if len(sys.argv) != 2 + ("drives" in sys.argv) or sys.argv[1] not in sections:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
