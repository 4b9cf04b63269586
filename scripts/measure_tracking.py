"""Measure the figures of motion.md and paper.md, in docs/models, that no command gives.

Usage: python scripts/measure_tracking.py recovery | online | polish | drives FOLDER

    recovery  how soon the tracker finds a user again after a sudden jump
    online    what it costs to learn the motion model while tracking, instead of knowing it
    polish    how much better than `gradient-tep` a long optimisation of the pilots can do
    drives    tracking of measured motion. FOLDER holds DeepSense 6G's .npy files, as published

All use the paper's env, in which the user's angle lies in one of 64 bins. A TTI is one time slot,
and the TEP is the tracking error probability: the share of TTIs whose estimated bin is wrong. The
larger β is, the further the simulated user tends to move in a TTI.

Of the agents, `gradient-tep` designs pilots by descent on the TEP, `neural` is a network trained on
the TEP, and `directional` sends narrow beams of the codebook. `beam-env list NAME` explains each.
"""

import sys

import gymnasium
import numpy as np

import agents
import beam_env
from agents.benchmark.reports import wording
from agents.common.statistics import mean_interval, share_interval
from beam_env.recordings import deepsense_splits, deepsense_trace

PAPER_ENV = "BeamTracking-v0"
SEED = 2026
# The two agents with widened beams have the options that they use in the task `off-grid`.
OFF_GRID_AGENTS = (
    "min-loss",
    "neural-loss",
    "wide-beams[width=5.5,spacing=0.25]",
    "spread-beams[width=3.5,spacing=0.45,growth=1]",
    "ekf",
)


def correct(name: str, env: gymnasium.Env, episodes: int) -> np.ndarray:
    """Play an agent, and return whether each estimate was right, (episodes, steps)."""
    agent = agents.make(name, env, seed=SEED)
    rewards = []
    for episode in range(episodes):
        prior, _ = env.reset(seed=SEED + episode)
        truncated = False
        while not truncated:
            prior, reward, _, truncated, _ = env.step(agent.act(prior))
            rewards.append(reward)  # 1 for a right estimate, and otherwise 0
    return np.reshape(rewards, (episodes, -1)).astype(bool)


def recovery() -> None:
    """Print how many estimates are wrong after a jump of 20 bins, before the first right one.

    The tracker assumes the env's default β of 0.2, and the SNR is 10 dB.
    """
    bins = np.array([5] * 4 + [25] * 20)
    angles_deg = np.degrees(np.arccos((bins + 0.5) / 32))  # the centres of those bins
    trace = beam_env.Trace.from_sequences([angles_deg])
    for name in ("gradient-tep", "neural", "directional"):
        # The tracker assumes this probability per TTI of a jump to any bin.
        for jumps in (0, 0.001, 0.01):
            env = gymnasium.make(PAPER_ENV, trace=trace, jump_probability=jumps)
            # `reset` takes the first angle, so the jump comes in step 3, counted from 0.
            after = correct(name, env, episodes=40)[:, 3:]
            # A last column of True gives a count to the episodes that never recover.
            after = np.pad(after, [(0, 0), (0, 1)], constant_values=True)
            quartiles = np.percentile(after.argmax(1), [25, 50, 75])
            print(f"{name}, jump_probability {jumps}: quartiles {quartiles} (20 means never)")


def online() -> None:
    """Compare a motion model that is learned online, from a wrong β, with the true model.

    The TEP is taken over the last 3,000 of 5,000 steps, when the learning has had time to settle.
    """
    for guess, beta in ((0.2, 0.6), (0.6, 0.2)):
        truth = {"kind": "paper", "beta": beta}
        errors = {}
        for name, model in (("known", truth), ("online", "online")):
            env = gymnasium.make(
                PAPER_ENV, beta=guess, true_motion=truth, motion_model=model, num_ttis=5001
            )
            is_wrong = ~correct("gradient-tep", env, episodes=8)[:, 2000:]
            # There are few episodes, so the intervals take blocks of 100 TTIs as their samples.
            blocks = is_wrong.reshape(-1, 100)
            errors[name] = blocks.sum(1)
            print(f"β {beta}, {name}:", share_interval(errors[name], np.full(len(blocks), 100)))
        print("Relative rise:", mean_interval(errors["online"] - errors["known"], errors["known"]))


def polish() -> None:
    """Print what 300 steps of Adam on the simulated TEP gain over the pilots of `gradient-tep`.

    The pilots are optimised for 60 priors, and then scored on fresh samples. It needs the `rl`
    extra.
    """
    import torch

    from agents.learning.gradients.error_gradient import error_gradient
    from beam_env.theory.true_error import draw_samples

    rng = np.random.default_rng(SEED)
    for beta, snr_db in ((0.2, 10), (0.6, 10), (0.6, 20)):
        env = gymnasium.make(PAPER_ENV, beta=beta, snr_db=snr_db, num_ttis=100)
        agent = agents.make("gradient-tep", env, seed=SEED)
        prior, _ = env.reset(seed=SEED)
        met = []
        for _ in range(60):
            prior, *_ = env.step(agent.act(prior))
            met.append(prior)
        priors = np.array(met, float)
        start = agent.predict(priors)[0].astype(float)
        snrs = np.full(len(priors), 10 ** (snr_db / 10))

        phases = torch.tensor(start)
        optimizer = torch.optim.Adam([phases])
        for learning_rate in np.linspace(0.02, 0, 300):
            # The simulation's random angles, fades and noise. `even` spreads the first two evenly.
            # `num_beams` is the number of pilots per time slot.
            samples = draw_samples(rng, num_beams=2, count=512, even=True)[None]
            _, gradient = error_gradient(phases.numpy(), priors, snrs, samples)
            phases.grad = torch.tensor(gradient)
            optimizer.param_groups[0]["lr"] = learning_rate
            optimizer.step()

        samples = draw_samples(rng, num_beams=2, count=50_000, even=True)[None]
        # The first result is the simulated TEP for each prior.
        before, _ = error_gradient(start, priors, snrs, samples)
        after, _ = error_gradient(phases.numpy(), priors, snrs, samples)
        print(f"β {beta}, {snr_db} dB, relative gain:", mean_interval(before - after, before))


def drives(folder: str) -> None:
    """Fit motion models to each scenario's odd drives, and track its even drives at 10 dB.

    The paper's model and the model with momentum are compared with angles that snap to the grid.
    The agents of `OFF_GRID_AGENTS` then play the exact angles, with the momentum model. A drive is
    one pass of a vehicle, and `out_of_lock` is how often the estimate misses the main lobe.
    """
    ratios = []
    for scenario, split in deepsense_splits(folder).items():
        train, test = map(deepsense_trace, split)
        teps = []
        for kind in ("paper", "momentum"):
            model = beam_env.fit_motion(train, kind).model
            env = gymnasium.make(PAPER_ENV, trace=test, motion_model=model)
            result = agents.evaluate(
                "gradient-tep", env, episodes=2 * len(test), seed=SEED
            ).results[0]
            print(
                scenario, kind, wording.with_interval(result, "tep"), f"{result['out_of_lock']:.1%}"
            )
            teps.append(result["tep"])
        # The TEP with momentum, over that with the paper's model.
        ratios.append(teps[1] / teps[0])
        env = gymnasium.make(
            PAPER_ENV, trace=test, motion_model=model, off_grid=True, estimator="fine"
        )
        off_grid = agents.evaluate(list(OFF_GRID_AGENTS), env, episodes=len(test), seed=SEED)
        for result in off_grid.results:
            print(
                "off the grid:",
                result["agent"],
                wording.with_interval(result, "gain_loss_db"),
                flush=True,
            )
    print("Momentum over paper:", ratios, "geometric mean", np.prod(ratios) ** (1 / len(ratios)))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (recovery, online, polish, drives)}
    num_words = 3 if "drives" in sys.argv else 2  # only `drives` takes a folder
    if len(sys.argv) != num_words or sys.argv[1] not in sections:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
