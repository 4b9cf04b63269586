"""A cell's metrics, against literal loops over its users."""

import itertools

import numpy as np
import pytest

import agents
import beam_env
from agents.common.metrics import Scores
from agents.common.statistics import mean_interval

SITES = 6
DRIVES = beam_env.load_drives("sites-validation").select(
    [24 * site + drive for site in range(SITES) for drive in range(4)]
)
CELL = beam_env.Settings.parse("cell", {"rays": DRIVES, "num_users": 3, "num_beams": 3})


def random_episode(rng, site):
    """The records of one episode, whose seats change hands at random."""
    shape = rng.integers(5, 40), CELL.num_users
    truth = np.zeros((*shape, 1), int)
    return {
        "steps": np.array(shape[:1]),
        "sequence": np.array([4 * site]),
        "drive": (rng.random(shape) < 0.2).cumsum(0),
        "true_index": truth,
        "estimated_index": rng.choice([0, 20], truth.shape),
        "rate": rng.random(shape) * (1 + site),
        "ideal_rate": np.full(shape, 0.5 * (1 + site)),
        "blocked": rng.random(shape) < 0.6,
        "data_snr_db": rng.normal(-3, 10, shape),
        "gain_loss_db": np.zeros(shape),
        "seconds": np.ones(shape[0]),
    }


def users_of(episode):
    """Each user's own records."""
    for seat in range(CELL.num_users):
        drives = episode["drive"][:, seat]
        for drive in np.unique(drives):
            by_user = {key: values for key, values in episode.items() if values.ndim > 1}
            yield {key: values[drives == drive, seat] for key, values in by_user.items()}


def runs(flags):
    return [len(list(run)) for flag, run in itertools.groupby(flags) if flag]


@pytest.fixture(params=range(4))
def played(request):
    """Two episodes at each site, and their result."""
    rng = np.random.default_rng(request.param)
    episodes = [random_episode(rng, site) for site in 2 * list(range(SITES))]
    return episodes, Scores(episodes, CELL).summary()


def test_throughput_and_fairness_follow_their_formulas(played):
    episodes, result = played
    by_episode = [np.array([user["rate"].mean() for user in users_of(x)]) for x in episodes]
    by_site = [np.concatenate(by_episode[site::SITES]) for site in range(SITES)]
    everyone = np.concatenate(by_site)
    _, limits = mean_interval(np.array([x.sum() for x in by_site]), np.array([*map(len, by_site)]))
    assert result["user_throughput"] == pytest.approx(everyone.mean())
    assert result["user_throughput_ci95"] == pytest.approx(limits)

    low, high = result["user_throughput_p5_ci95"]
    assert low < result["user_throughput_p5"] == pytest.approx(np.percentile(everyone, 5))
    assert result["user_throughput_p5"] < high < np.median(everyone)
    for percent, value in result["user_throughput_percentiles"].items():
        assert np.mean(everyone <= value) == pytest.approx(
            int(percent) / 100, abs=1.1 / len(everyone)
        )

    indices = np.array([x.sum() ** 2 / (len(x) * (x**2).sum()) for x in by_episode])
    index, limits = mean_interval(indices.reshape(2, SITES).sum(0), np.full(SITES, 2))
    assert result["jain_index"] == pytest.approx(index)
    assert result["jain_index_ci95"] == pytest.approx(limits)


def test_spells_end_when_their_user_leaves(played):
    episodes, result = played
    users = [user for episode in episodes for user in users_of(episode)]
    failures = [length for user in users for length in runs(user["data_snr_db"] < 0)]
    assert result["beam_failure_ttis"] == pytest.approx(np.mean(failures))
    assert sum(result["beam_failures_by_length"].values()) == len(failures)
    assert result["lock_losses"] == sum(len(runs(x["estimated_index"][:, 0] > 0)) for x in users)

    waits = []
    for user in users:
        is_low = user["rate"] < 0.9 * user["ideal_rate"]
        for step, is_blocked in enumerate(user["blocked"]):
            if is_blocked and (step == 0 or not user["blocked"][step - 1]):
                waits.append(len(list(itertools.takewhile(bool, is_low[step:]))))
    assert result["blockages"] == len(waits)
    assert result["blockage_recovery_ttis"] == pytest.approx(np.mean(waits))


def test_a_cell_without_any_rate_has_no_fairness_index():
    rng = np.random.default_rng(0)
    live, dead = random_episode(rng, 0), random_episode(rng, 1)
    live["rate"][:], dead["rate"][:] = 2.0, 0.0
    assert Scores([live, dead], CELL).estimate("jain_index").value == pytest.approx(1)
    assert Scores([dead], CELL).estimate("jain_index").value is None


@pytest.mark.filterwarnings("ignore::agents.benchmark.FewUnitsWarning")
def test_only_a_cell_reports_them():
    comparison = agents.evaluate(["told-best", "random"], CELL, episodes=SITES, jobs=1)
    oracle, blind = comparison["told-best"], comparison["random"]
    assert 0 < blind["user_throughput_p5"] < blind["user_throughput"] < oracle["user_throughput"]
    assert "Jain's index" in str(comparison)
    assert "jain_index" not in agents.evaluate("random", episodes=2, jobs=1)["random"]
