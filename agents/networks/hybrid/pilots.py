"""Pilots for a belief, by the method of stationary phase.

The pilots together cover the likeliest directions, as many as the SNR allows, and share them out
from left to right. That gives each pilot a pattern, which is its share of the power in each
direction. Each direction is then served by its own part of the aperture, its delay. The pattern's
cumulative sum spreads those parts evenly, so that phases alone can form the beam. A network sets
the controls of each of these steps, and corrects the result at each point.
"""

import math
from typing import NamedTuple

from agents.networks.hybrid.filter import Belief, Filter, mix
from agents.networks.operations import Tensor

_NEAR_BEAMWIDTHS = 2.5
_SOFTENING = 0.1


class Cover(NamedTuple):
    """The controls of the pilots' joint pattern."""

    sharp: Tensor  # the powers of the prior, and of its first two blurs
    blurred: Tensor
    vague: Tensor
    level: Tensor  # the weight of the expected path power
    log_width: Tensor  # of the most beamwidths to cover, relative to the usual
    edge: Tensor  # how steeply the pattern ends there
    search_width: Tensor  # as `log_width`, for the search


class Share(NamedTuple):
    """The controls of one pilot."""

    tilt: Tensor  # of its share of the cover, from left to right
    offset: Tensor  # of that share's edge
    winding: Tensor  # radians of phase from the middle of the cover to its right end
    slope: Tensor  # the part of the aperture over which its delays spread
    shift: Tensor  # their middle
    search: Tensor  # the log odds of its power that go to the search
    search_in_shadow: Tensor  # their growth as the path weakens


def _position(model: Filter, masses: Tensor) -> Tensor:
    """From −1 to 1: the mass to the left of each point's column, less that to its right."""
    on_grid = masses.reshape(len(masses), *model.grid.shape)
    marginal = on_grid.sum(1)[:, None]
    balance = 2 * model.xp.cumsum(marginal, 2) - marginal - 1
    return (balance + 0 * on_grid).reshape(masses.shape)


def _delay_phases(
    model: Filter, patterns: Tensor, slope: Tensor, shift: Tensor, nearness: Tensor
) -> Tensor:
    """(pilots, batch, points): along each axis, the sum of delay = slope × (CDF − ½) + shift.

    nearness: (batch, 1, columns), how much of each column's gradient is kept. The phase between
    distant directions turns hundreds of times faster than any other, and is only noise to learn.
    """
    grid, xp, detach = model.grid, model.xp, model.ops.detach
    on_grid = patterns.reshape(*patterns.shape[:2], *grid.shape)
    marginal = on_grid.sum(2)[:, :, None]
    delays = slope[..., None] * (xp.cumsum(marginal, 3) - marginal / 2 - 0.5) + shift[..., None]
    delays = detach(delays) + nearness * (delays - detach(delays))
    phases = (xp.cumsum(delays, 3) - delays / 2) * (2 * math.pi * model.beamwidths_per_column)
    if grid.shape[0] > 1:
        marginal = on_grid.sum(3)[..., None]
        delays = slope[..., None] * (xp.cumsum(marginal, 2) - marginal / 2 - 0.5)
        phases = phases + math.pi * (xp.cumsum(delays, 2) - delays / 2)
    return phases.reshape(patterns.shape)


def _log_rank(model: Filter, scores: Tensor) -> Tensor:
    """The logarithm of the width that scores higher than each point, relative to the usual."""
    return model.log_ranks[model.xp.argsort(model.xp.argsort(-scores, -1), -1)]


def _nearness(model: Filter, prior: Tensor) -> Tensor:
    marginal = prior.reshape(len(prior), *model.grid.shape).sum(1)
    peak = model.columns[marginal.argmax(1)][:, None, None]
    return 1 / (1 + ((model.columns - peak) * model.beamwidths_per_column / _NEAR_BEAMWIDTHS) ** 4)


def _unit_modulus(model: Filter, beams: Tensor) -> Tensor:
    """An antenna that gets next to nothing has a phase with a huge slope, which is left out."""
    power = beams.real**2 + beams.imag**2
    soft = beams / model.xp.sqrt(power + _SOFTENING * power.mean(-1)[..., None])
    return model.ops.detach(beams / model.xp.sqrt(power + 1e-12) - soft) + soft


def design(model: Filter, belief: Belief, side: Tensor) -> Tensor:
    """Beams (batch, pilots, num_antennas), complex, of unit modulus.

    side: (batch,), ±1. It alternates, so that successive pilots can look to either side.
    """
    ops, xp, weights = model.ops, model.xp, model.weights
    by_level = ops.detach(belief.by_level)
    prior = by_level.sum(0)
    level = mix(model.levels[None], by_level)[0] / prior
    worth = mix(model.worths[None], by_level)[0]
    worth = worth / worth.sum(-1)[:, None]
    blurred = model.blurred(worth)
    log_rank = _log_rank(model, blurred[0] + 2 * blurred[1])
    promise = model.blurred(
        belief.unseen[0] ** 2 * (xp.sqrt(blurred[2] * model.density) + model.density / 2)
    )
    search_rank = _log_rank(model, promise[1])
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
    hidden = ops.relu(mix(weights["pilot_input"], features))
    peak = xp.amax(prior, -1)
    summaries = xp.stack(
        [peak, (worth * logs[0]).sum(-1), (worth * level).sum(-1), (prior * level).sum(-1)]
    )
    whole = [belief.memory, (hidden * worth).sum(-1), summaries, 1 + 0 * peak[None]]
    whole = ops.relu(weights["pilot_summary"] @ xp.concatenate(whole))
    context = (weights["pilot_context"] @ whole)[:, :, None]
    hidden = ops.relu(mix(weights["pilot_hidden"], hidden) + context)
    corrections = mix(weights["pilot_output"], hidden)
    log_shares, turns = corrections[1:].reshape(2, -1, *prior.shape)

    controls = (weights["controls"][:, None] + weights["controls_context"] @ whole / 4)[..., None]
    cover = Cover(*controls[: len(Cover._fields)])
    shape = (2, len(Share._fields), len(turns), len(prior), 1)
    steady, alternating = controls[len(Cover._fields) :].reshape(shape)
    share = Share(*(steady + alternating * side[:, None]))

    inside = ops.sigmoid(4 * cover.edge * (2 * cover.log_width - log_rank))
    log_cover = xp.log(inside + 1e-4) + 2 * cover.level * level + corrections[0]
    log_cover = log_cover + 4 * (cover.sharp * logs[0] + cover.blurred * logs[1])
    log_cover = log_cover + 4 * cover.vague * logs[2]
    position = _position(model, ops.softmax(log_cover))
    own = ops.sigmoid(4 * (share.tilt * position + share.offset))
    patterns = ops.softmax(log_cover + xp.log(own + 1e-3) + log_shares)
    searched = ops.sigmoid(4 * (2 * cover.search_width - search_rank)) + 1e-6
    searching = ops.sigmoid(4 * (share.search - share.search_in_shadow * summaries[3][:, None]))
    patterns = patterns + searching * (searched / searched.sum(-1)[:, None] - patterns)

    phases = _delay_phases(model, patterns, share.slope, share.shift / 2, _nearness(model, prior))
    phases = phases + 2 * share.winding * position + turns
    amplitudes = xp.sqrt(patterns + 1e-9)
    spectra = amplitudes * xp.cos(phases) - 1j * (amplitudes * xp.sin(phases))
    beams = spectra.reshape(-1, spectra.shape[-1]) @ model.responses
    return _unit_modulus(model, beams.reshape(len(turns), len(prior), -1).swapaxes(0, 1))
