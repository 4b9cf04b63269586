"""Designs the pilots of the `hybrid` agent from its filter's belief.

The design is made in the angular domain, on the filter's grid of directions, or points:

1. The cover is the power pattern of all pilots together. It spans the likeliest directions, up to a
   limited width, since a wider beam has less gain.
2. The pilots divide the cover among them from left to right, which gives each its own pattern.
3. If the path seems weak or lost, part of each pilot's power searches other directions.
4. Each pattern gets phases, by the method of stationary phase. Where the phase has a certain slope
   over the direction, that direction is radiated by a certain part of the aperture. By analogy with
   a signal's group delay, that part is called its delay. Delays that follow the pattern's
   cumulative sum load all antennas about equally.
5. A Fourier transform gives the antennas' weights, of which only the phases are kept. Thanks to
   step 4, that changes the pattern little.

A small network sets the controls of these steps, and corrects the patterns at each point. The
constant factors 2 and 4 below only set the scale of its outputs. The same code runs in NumPy and
trains in PyTorch, with the conventions of `filter.py`.

The grid's rows are elevations, and its columns azimuths. `model` is the `Filter`, which holds the
grid's tables. Its `density` is the prior of a ray's direction, and its `blurred` stacks three ever
smoother copies of an array.
"""

import math
from typing import NamedTuple

from agents.networks.hybrid.filter import Filter, FilterBelief, pointwise
from agents.networks.operations import Tensor

_NEAR_BEAMWIDTHS = 2.5  # delays further than this from the prior's peak get little gradient
_SOFTENING = 0.1  # of the gradient in `_unit_modulus`, as a fraction of the antennas' mean power


class CoverControls(NamedTuple):
    """The controls of the cover, which is the pilots' joint pattern. Each is (batch, 1).

    Attributes:
        sharp: The exponent with which the prior enters the cover.
        blurred: The exponent of the prior after the narrowest blur.
        vague: The exponent of the prior after the middle blur.
        level: How much the cover favours directions in which a path would be strong.
        log_width: Half the logarithm of the cover's greatest width, relative to the usual one.
        edge: How steeply the cover falls off at that width.
        search_width: The same as `log_width`, for the directions that are searched.
    """

    sharp: Tensor
    blurred: Tensor
    vague: Tensor
    level: Tensor
    log_width: Tensor
    edge: Tensor
    search_width: Tensor


class PilotControls(NamedTuple):
    """The controls of the single pilots. Each is (pilots, batch, 1).

    Attributes:
        tilt: How strongly the pilot prefers the cover's right side, or its left if negative.
        offset: Moves the boundary of the pilot's part of the cover.
        winding: Half the extra phase, in radians, from the cover's middle to its right end.
        slope: The fraction of the aperture over which the pilot's delays spread, with a sign.
        shift: Twice the middle of those delays, as a fraction of the aperture.
        search: A quarter of the log odds of the fraction of its power that searches.
        search_in_shadow: How fast those log odds grow as the path's expected power falls.
    """

    tilt: Tensor
    offset: Tensor
    winding: Tensor
    slope: Tensor
    shift: Tensor
    search: Tensor
    search_in_shadow: Tensor


def _position(model: Filter, masses: Tensor) -> Tensor:
    """Where each point lies within a distribution, from −1 at its left end to 1 at its right.

    It is the mass to the left of the point's column, less the mass to its right.
    """
    on_grid = masses.reshape(len(masses), *model.grid.shape)
    marginal = on_grid.sum(1)[:, None]
    balance = 2 * model.xp.cumsum(marginal, 2) - marginal - 1
    return (balance + 0 * on_grid).reshape(masses.shape)


def _delay_phases(
    model: Filter, patterns: Tensor, slope: Tensor, shift: Tensor, nearness: Tensor
) -> Tensor:
    """The phase of each pattern at each point, (pilots, batch, points), in radians.

    Along each axis of the grid, the delay is slope × (CDF − ½) + shift, where the CDF is the
    pattern's cumulative sum. The phase is the delay's integral. Only the horizontal axis is
    shifted.

    `nearness`, of the shape (batch, 1, columns), is the fraction of each column's gradient that is
    kept. The phase between distant directions changes with the delays hundreds of times faster than
    that between near ones, so its gradient would be only noise.
    """
    grid, xp, detach = model.grid, model.xp, model.ops.detach
    on_grid = patterns.reshape(*patterns.shape[:2], *grid.shape)
    marginal = on_grid.sum(2)[:, :, None]
    delays = slope[..., None] * (xp.cumsum(marginal, 3) - marginal / 2 - 0.5) + shift[..., None]
    delays = detach(delays) + nearness * (delays - detach(delays))  # the values stay the same
    phases = (xp.cumsum(delays, 3) - delays / 2) * (2 * math.pi * model.beamwidths_per_column)
    if grid.shape[0] > 1:
        # The same along the elevations. A row is half a beamwidth, so the factor is 2π × ½.
        marginal = on_grid.sum(3)[..., None]
        delays = slope[..., None] * (xp.cumsum(marginal, 2) - marginal / 2 - 0.5)
        phases = phases + math.pi * (xp.cumsum(delays, 2) - delays / 2)
    return phases.reshape(patterns.shape)


def _log_rank(model: Filter, scores: Tensor) -> Tensor:
    """For each point, the log of the total width of the points that score higher.

    The width is relative to the one that the pilots usually cover, so the result is negative for
    the points that fit within that.
    """
    # Sorting twice gives each point's rank, and `log_ranks` holds the result for each rank.
    return model.log_ranks[model.xp.argsort(model.xp.argsort(-scores, -1), -1)]


def _nearness(model: Filter, prior: Tensor) -> Tensor:
    """A weight for each column, which is 1 at the prior's peak and falls to 0 far from it."""
    marginal = prior.reshape(len(prior), *model.grid.shape).sum(1)
    peak = model.columns[marginal.argmax(1)][:, None, None]
    return 1 / (1 + ((model.columns - peak) * model.beamwidths_per_column / _NEAR_BEAMWIDTHS) ** 4)


def _unit_modulus(model: Filter, beams: Tensor) -> Tensor:
    """Scale each antenna's weight to modulus 1, with the gradient of a softer scaling.

    The phase of a weight near zero has a huge gradient, which would swamp all others.
    """
    power = beams.real**2 + beams.imag**2
    soft = beams / model.xp.sqrt(power + _SOFTENING * power.mean(-1)[..., None])
    return model.ops.detach(beams / model.xp.sqrt(power + 1e-12) - soft) + soft


def _network(
    model: Filter, memory: Tensor, features: Tensor, worth: Tensor, summaries: Tensor
) -> tuple[Tensor, Tensor]:
    """Run the pilots' network.

    Args:
        model: The filter, which holds the weights.
        memory: Shape (units, batch), the state of the filter's recurrent unit.
        features: Shape (features, batch, points), the inputs at each point.
        worth: Shape (batch, points), the distribution under which the hidden layer is averaged.
        summaries: Shape (summaries, batch), the inputs that describe the whole grid.

    Returns:
        The corrections at each point, (1 + 2 × pilots, batch, points), and all controls in one
        array, (controls, batch, 1).
    """
    ops, weights = model.ops, model.weights
    hidden = ops.relu(pointwise(weights["pilot_input"], features))
    constant = 1 + 0 * summaries[:1]  # gives the next layer a bias
    overall = [memory, (hidden * worth).sum(-1), summaries, constant]
    overall = ops.relu(weights["pilot_summary"] @ model.xp.concatenate(overall))
    context = (weights["pilot_context"] @ overall)[:, :, None]
    hidden = ops.relu(pointwise(weights["pilot_hidden"], hidden) + context)
    corrections = pointwise(weights["pilot_output"], hidden)
    controls = weights["controls"][:, None] + weights["controls_context"] @ overall / 4
    return corrections, controls[..., None]


def design(model: Filter, belief: FilterBelief, side: Tensor) -> Tensor:
    """Design the pilots of one time slot.

    Args:
        model: The filter, which also holds the weights of the pilots' network.
        belief: The filter's prior.
        side: Shape (batch,), +1 or −1. The caller changes its sign in every time slot, so that
            even a single pilot can look to the left and to the right in turn.

    Returns:
        The antennas' complex weights, of unit modulus, (batch, pilots, num_antennas).
    """
    ops, xp = model.ops, model.xp

    # Describe the belief. `level` is a path's expected power at each point. `worth` is the prior,
    # reweighted towards strong paths, which carry more data. `by_level` is P(power, point), of the
    # shape (powers, batch, points). The belief's `recent` is a moving average of the posteriors,
    # and its `unseen` is near 1 where no pilot has pointed lately. Both are (1, batch, points).
    by_level = ops.detach(belief.by_level)
    prior = by_level.sum(0)
    level = pointwise(model.levels[None], by_level)[0] / prior
    worth = pointwise(model.worths[None], by_level)[0]
    worth = worth / worth.sum(-1)[:, None]
    blurred = model.blurred(worth)
    log_rank = _log_rank(model, blurred[0] + 2 * blurred[1])
    # A direction is promising for the search if no pilot has looked there lately, and if it is near
    # the belief or is one in which rays often leave.
    promise = model.blurred(
        belief.unseen[0] ** 2 * (xp.sqrt(blurred[2] * model.density) + model.density / 2)
    )
    search_rank = _log_rank(model, promise[1])
    # `logs` has `worth` and its three blurs. `places[2:]` is a point's elevation and log density.
    logs = model.scaled_log(xp.concatenate([worth[None], blurred]))
    features = xp.concatenate(
        [
            logs,
            xp.stack([level, log_rank / 2, _position(model, worth) * side[:, None]]),
            model.scaled_log(ops.detach(belief.recent)),
            2 * belief.unseen - 1,
            model.places[2:] + 0 * prior,
        ]
    )
    mean_level = (prior * level).sum(-1)
    summaries = xp.stack(
        [xp.amax(prior, -1), (worth * logs[0]).sum(-1), (worth * level).sum(-1), mean_level]
    )

    # The network corrects the cover, and each pilot's log power and phase, at every point. Each
    # pilot's controls have a steady part, and a part whose sign follows `side`.
    corrections, controls = _network(model, belief.memory, features, worth, summaries)
    power_corrections, phase_corrections = corrections[1:].reshape(2, -1, *prior.shape)
    num_pilots, batch = len(phase_corrections), len(prior)
    cover = CoverControls(*controls[: len(CoverControls._fields)])
    # Axis 0 separates the steady part from the alternating one.
    shape = (2, len(PilotControls._fields), num_pilots, batch, 1)
    steady, alternating = controls[len(CoverControls._fields) :].reshape(shape)
    pilot = PilotControls(*(steady + alternating * side[:, None]))

    # Step 1: the cover.
    inside = ops.sigmoid(4 * cover.edge * (2 * cover.log_width - log_rank))
    log_cover = xp.log(inside + 1e-4) + 2 * cover.level * level + corrections[0]
    log_cover = log_cover + 4 * (cover.sharp * logs[0] + cover.blurred * logs[1])
    log_cover = log_cover + 4 * cover.vague * logs[2]

    # Step 2: each pilot's part of it.
    position = _position(model, ops.softmax(log_cover))
    own_part = ops.sigmoid(4 * (pilot.tilt * position + pilot.offset))
    patterns = ops.softmax(log_cover + xp.log(own_part + 1e-3) + power_corrections)

    # Step 3: the fraction `searching` of its power goes to the `searched` directions.
    searched = ops.sigmoid(4 * (2 * cover.search_width - search_rank)) + 1e-6
    searching = ops.sigmoid(4 * (pilot.search - pilot.search_in_shadow * mean_level[:, None]))
    patterns = patterns + searching * (searched / searched.sum(-1)[:, None] - patterns)

    # Step 4: the phases over the directions.
    phases = _delay_phases(model, patterns, pilot.slope, pilot.shift / 2, _nearness(model, prior))
    phases = phases + 2 * pilot.winding * position + phase_corrections

    # Step 5: from the directions to the antennas.
    amplitudes = xp.sqrt(patterns + 1e-9)
    spectra = amplitudes * xp.cos(phases) - 1j * (amplitudes * xp.sin(phases))
    # Each beam is a weighted sum of the array's `responses`, which are (points, num_antennas).
    beams = spectra.reshape(-1, spectra.shape[-1]) @ model.responses
    return _unit_modulus(model, beams.reshape(num_pilots, batch, -1).swapaxes(0, 1))
