"""Tests the expected loss of a plan of two pilots, and its gradient.

A plan may have several branches, among which the first pilot's received power chooses the second
pilot.
"""

import numpy as np
import pytest
from helpers import SCENE, few_drives, make, random_phases
from scipy.special import i0e

from beam_env.theory.expected_loss import NUM_BRANCHES, branch_of, mean_losses, plan_losses
from beam_env.theory.loss_sample import Costs, Sample, draw, pose


def problem_of(costs, count, **arguments):
    """Return the pilot design problem for the first belief of a drive."""
    env = make(SCENE, rays=few_drives(1), **arguments)
    tracker, options = env.unwrapped.settings.tracker()
    return pose(
        tracker.hypotheses(options), costs, env.reset(seed=0)[0], count, np.random.default_rng(0)
    )


def plan_of(num_branches):
    """Return a plan of random phases, whose branches all share the first pilot."""
    plan = random_phases(0, (num_branches, 2, 32)).astype(float)
    plan[:, 0] = plan[0, 0]
    return plan


@pytest.mark.parametrize(("num_branches", "beam"), [(1, 1), (NUM_BRANCHES, 0), (NUM_BRANCHES, 1)])
def test_the_gradient_is_the_slope_of_the_objective(num_branches, beam):
    problem, plan, rounds = problem_of(Costs(0.5, 1.0), 96), plan_of(num_branches), 2000
    gradients = np.empty((rounds, *plan.shape))
    for number, gradient in enumerate(gradients):
        plan_losses(
            plan[None], draw(problem, 2, number), problem.model, problem.costs, gradient[None]
        )
    step, (early, late) = np.zeros_like(plan), (half.mean(0) for half in np.split(gradients, 2))
    step[:, beam] = 0.3 * early[:, beam] / np.linalg.norm(early[: None if beam else 1, beam])
    ahead, behind = mean_losses(np.array([plan + step, plan - step]), problem, 0, rounds)
    slope = (late * step)[: None if beam else 1].sum()  # All branches share the first beam.
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=0.25)


def literal_costs(plan, sample, model, costs, rng, draws):
    """Simulate `draws` TTIs directly and return their costs, taking the sample as the belief."""
    count = len(sample.power_indices)
    cells, weights = sample.points[:count], sample.weights.astype(float)
    responses = (model.responses[:, 0] + 1j * model.responses[:, 1])[sample.points]
    signal, clutter = (
        model.path_powers[sample.power_indices],
        model.multipath_powers[sample.power_indices],
    )
    steady, fading = model.specular_share * signal, (1 - model.specular_share) * signal
    echoes, weights = responses[count:], weights / weights.sum()
    normal = lambda *shape: rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]  # noqa: E731
    losses, results = model.losses[cells][:, model.best_beams[cells]], []
    around = (
        model.diffuse_share
        / 32
        * (model.spatial_covariance if model.spatial_covariance.size else np.eye(32))
    )
    root = np.linalg.cholesky(around + 1e-7 * np.eye(32))
    for truth in rng.choice(count, draws, p=weights):
        others = root @ normal(32) + np.sqrt(model.recent_share / 8) * normal(8) @ echoes
        gain = np.sqrt(steady[truth]) + np.sqrt(fading[truth]) * normal(1)
        heard = np.exp(-1j * plan) @ (
            gain * responses[truth] + np.sqrt(clutter[truth]) * others
        ) + normal(2)
        branch = branch_of(abs(heard[0, 0]) ** 2, len(plan))
        beams, y = np.exp(-1j * plan[branch]), heard[branch]
        s, seen = responses[:count] @ beams.T, beams @ echoes.T
        shared = beams @ around @ beams.conj().T + model.recent_share / 8 * seen @ seen.conj().T
        covariance = (
            np.eye(2)
            + clutter[:, None, None] * shared
            + fading[:, None, None] * s[..., None] * s[:, None].conj()
        )
        inverse = np.linalg.inv(covariance)
        argument = 2 * np.sqrt(steady) * np.abs(np.einsum("ka,kab,b->k", s.conj(), inverse, y))
        logs = np.log(weights * i0e(argument) / np.linalg.det(covariance).real) + argument
        logs -= (
            inverse @ y @ y.conj() + steady * np.einsum("ka,kab,kb->k", s.conj(), inverse, s)
        ).real
        posterior = np.exp(logs - np.logaddexp.reduce(logs))
        expected = posterior @ losses
        later = costs.drawn_loss * expected @ posterior - costs.entropy * posterior @ np.log(
            posterior + 1e-300
        )
        results.append(expected.min() + later)
    return np.array(results)


@pytest.mark.parametrize(
    ("num_branches", "array"), [(1, "32x1"), (NUM_BRANCHES, "32x1"), (1, "8x4")]
)
def test_the_objective_is_that_of_a_literal_simulation(num_branches, array):
    problem, plan, rng = (
        problem_of(Costs(0.4, 1.6), 64, array=array),
        plan_of(num_branches),
        np.random.default_rng(1),
    )
    sample = draw(problem, 2, 0)
    literal = literal_costs(plan, sample, problem.model, problem.costs, rng, 4000)
    ours = [
        plan_losses(
            plan[None],
            Sample(*sample[:3], draw(problem, 2, n).noise),
            problem.model,
            problem.costs,
        )
        for n in range(400)
    ]
    error = np.hypot(literal.std() / 4000**0.5, np.std(ours) / 400**0.5)
    # Each hypothesis's mean is a ratio of sums, and so is a little low.
    assert np.mean(ours) == pytest.approx(literal.mean(), abs=4.5 * error + 0.02 * literal.mean())


@pytest.mark.parametrize("snr_db", [-50, 100])
def test_single_precision_holds_at_any_snr(snr_db):
    problem, plan = problem_of(Costs(0.4, 1.6), 64, snr_db=snr_db), plan_of(NUM_BRANCHES)
    plan[:, 1] = plan[:, 0]
    gradient = np.empty_like(plan[None])
    (value,) = plan_losses(plan[None], draw(problem, 2, 0), problem.model, problem.costs, gradient)
    assert 0 < value < 60 and np.isfinite(gradient).all()
