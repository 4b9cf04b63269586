"""Helpers that many tests share: short ways to make envs and data, and the paper's formulas.

The functions named `literal_*` follow the paper's equations as they are written, with dense
matrices and no shortcuts. They share no code with the package, so tests can check it against them.
"""

from pathlib import Path

import gymnasium
import numpy as np

import beam_env

DATA = Path(__file__).parent / "data"
SINGLE = "beam_env:BeamTracking-v0"
PATHS = "beam_env:MultiPathBeamTracking-v0"
USERS = "beam_env:MultiUserBeamTracking-v0"
IDS = [SINGLE, PATHS, USERS]  # the envs whose users are simulated
SCENE = "beam_env:SceneBeamTracking-v0"
CELL = "beam_env:CellBeamTracking-v0"
SELECTION = "beam_env:BeamSelection-v0"
HANDSET = "beam_env:HandsetBeamTracking-v0"


def make(env_id=SINGLE, **arguments):
    return gymnasium.make(env_id, **arguments)


def first_prior(beta=0.6, center=20, **arguments):
    """Return the prior over angle bins one step after the user was known to be in `center`."""
    return beam_env.PaperMotion(beta=beta, **arguments).transition_matrix()[center]


def random_phases(seed=0, shape=(32, 2)):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)


def episode(env, seed=0, act=None, options=None):
    """Play one episode, and return each step's info with its prior and its reward added.

    `act` maps a prior to an action. Without it, every step sends the same random pilots.
    """
    prior, _ = env.reset(seed=seed, options=options)
    fixed = random_phases(1, env.action_space.shape)
    steps = []
    truncated = False
    while not truncated:
        before = prior
        prior, reward, terminated, truncated, info = env.step(act(prior) if act else fixed)
        assert not terminated
        steps.append({**info, "prior": before, "reward": reward})
    return steps


def column(steps, key):
    """Return one entry of every step from `episode`, as an array."""
    return np.array([step[key] for step in steps])


def degrees(bins, num_angles=64):
    """Return the physical angle at the centre of each bin, in degrees from the array's axis."""
    theta = (np.asarray(bins) % num_angles + 0.5) * 2 / num_angles
    return np.degrees(np.arccos(np.where(theta > 1, theta - 2, theta)))


def trace_of(*sequences):
    """Return a trace of recorded angles, given each of its sequences as a list of bins."""
    return beam_env.Trace.from_sequences([degrees(bins) for bins in sequences])


def without_timing(results):
    """Drop the measured time from results, so that two runs can be compared for equality."""
    return [{k: v for k, v in result.items() if k != "seconds_per_decision"} for result in results]


def assert_share(hits, probability, count):
    """Assert that `hits`, a share of `count` trials, is within 4.5 standard errors of the truth."""
    assert abs(hits - probability) <= 4.5 * np.sqrt(probability * (1 - probability) / count) + 1e-12


def literal_sensing(phases, num_angles):
    """Return each pilot's complex response to a path from each bin, (pilots, num_angles)."""
    count = len(phases)
    theta = np.pi / num_angles + 2 * np.pi * np.arange(num_angles) / num_angles
    steering = np.exp(1j * np.outer(np.arange(count), theta)) / np.sqrt(count)
    return np.sqrt(count) * (np.exp(1j * np.asarray(phases)) / np.sqrt(count)).conj().T @ steering


def covariance(columns, snr, powers=1.0):
    """Return a measurement's covariance, given the pilots' responses to each path as columns."""
    return (columns * powers) @ columns.conj().T + np.eye(len(columns)) / snr


def log_density(measurement, sigma):
    """Return the log density of a zero-mean complex Gaussian vector, up to a constant."""
    fit = measurement.conj() @ np.linalg.inv(sigma) @ measurement
    return -fit.real - np.linalg.slogdet(sigma)[1]


def literal_posterior(phases, prior, measurement, snr):
    """Return the posterior over the angle bins of a single path, by Bayes' rule."""
    sensing = literal_sensing(phases, len(prior))
    logs = np.array([log_density(measurement, covariance(s[:, None], snr)) for s in sensing.T])
    weights = prior * np.exp(np.minimum(logs - logs[prior > 0].max(), 0))
    return weights / weights.sum()


def literal_bound(phases, prior, snr):
    """Return the paper's union bound on the tracking error probability (equations 15 to 18).

    Each pairwise error probability follows from the two extreme eigenvalues of a quadratic form.
    """
    sigmas = [covariance(s[:, None], snr) for s in literal_sensing(phases, len(prior)).T]
    total = 0.0
    for k in np.flatnonzero(prior):
        root = np.linalg.cholesky(sigmas[k])
        for n in set(np.flatnonzero(prior)) - {k}:
            form = root.conj().T @ (np.linalg.inv(sigmas[n]) - np.linalg.inv(sigmas[k])) @ root
            values = np.linalg.eigvalsh(form)
            high, low = values[-1] * (values[-1] > 1e-10), values[0] * (values[0] < -1e-10)
            ratio = np.linalg.det(sigmas[k]).real / np.linalg.det(sigmas[n]).real
            delta = np.log(prior[n] / prior[k] * ratio)
            if delta > 0:
                chance = 1 - high / (high - low) * np.exp(-delta / high) if high else 1.0
            else:
                chance = low / (low - high) * np.exp(-delta / low) if low else 0.0
            total += prior[k] * chance
    return total


def drive_arrays(lengths=(6, 3, 9), rays=3, seed=0):
    """Return the arrays of drives of these lengths, with random rays. Position 2 has no ray."""
    rng, shape = np.random.default_rng(seed), (sum(lengths), rays)
    gain = 1e-5 * rng.normal(size=(*shape, 2)).view(complex)[..., 0]
    gain[2] = 0
    return {
        "gain": gain,
        "zenith_t": rng.uniform(1.3, 1.9, shape),
        "azimuth_t": rng.uniform(-1, 1.5, shape),
        "facing_azimuth": np.full(shape[0], 0.3),
        "sequence": np.repeat(np.arange(len(lengths)), lengths),
        "los": np.arange(shape[0]) % 3 > 0,
        "period": 0.1,
    }


def random_drives(**options):
    """Return the drives of `drive_arrays`."""
    return beam_env.Drives.from_arrays(drive_arrays(**options))


def arriving_drives(lengths=(6, 3, 9), seed=0, **changes):
    """Return random drives whose rays have angles of arrival too, as the handset env needs."""
    arrays = drive_arrays(lengths, seed=seed)
    rng, shape = np.random.default_rng(seed + 1), arrays["gain"].shape
    arrivals = {"zenith_r": rng.uniform(1.2, 1.7, shape), "azimuth_r": rng.uniform(-3, 3, shape)}
    return beam_env.Drives.from_arrays(arrays | arrivals | {"frequency": 28e9} | changes)


def few_drives(count=4, name="munich"):
    """Return the first drives of a shipped set."""
    return beam_env.load_drives(name).select(slice(count))


def passing_sweeps(drives=8, samples=25, beams=24, seed=0):
    """Return the arrays of a file of beam powers, in which a noisy peak crosses the codebook.

    The drives cross it in alternate directions.
    """
    rng = np.random.default_rng(seed)
    places = np.concatenate(
        [np.linspace(2, beams - 3, samples)[:: (-1) ** d] for d in range(drives)]
    )
    decibels = 9 / (1 + ((np.arange(beams) - places[:, None]) / 2.5) ** 2) - 20
    decibels += rng.normal(0, 0.2, decibels.shape)
    return {"power": 10 ** (decibels / 10), "sequence": np.repeat(np.arange(drives), samples)}


def street_drives(sites=2, drives=4, length=12, seed=0):
    """Return drives in line of sight, in which users cross in front of their base stations.

    Each base station (site) faces another way. Users pass about 40 m from it, at 1.5 m a step.
    """
    rng = np.random.default_rng(seed)
    site = np.arange(sites).repeat(drives * length)
    facing, mast = 0.7 + 1.9 * site, np.c_[300.0 * site, -40.0 * site, np.full(len(site), 10.0)]
    starts, steps = rng.uniform(-1, 1, (2, sites * drives, 1))
    left = (8 * starts + np.copysign(1.5, steps) * (np.arange(length) - length / 2)).ravel()
    offset = (rng.uniform(38, 42, sites * drives).repeat(length) + 1j * left) * np.exp(1j * facing)
    zenith, azimuth = np.arctan2(abs(offset), -8.5)[:, None], np.angle(offset)[:, None]
    return beam_env.Drives.from_arrays(
        {
            "gain": 1e-3 * np.exp(1j * rng.uniform(0, 7, zenith.shape)) / abs(offset)[:, None],
            **{"zenith_t": zenith, "azimuth_t": azimuth},
            **{"zenith_r": np.pi - zenith, "azimuth_r": np.angle(-offset)[:, None]},
            "facing_azimuth": np.angle(np.exp(1j * facing)),
            "position": mast + np.c_[offset.real, offset.imag, np.full(len(site), -8.5)],
            "bs_position": mast,
            "sequence": np.arange(sites * drives).repeat(length),
            "site": 10 + site,
            "period": 0.16,
            "frequency": 28e9,
        }
    )
