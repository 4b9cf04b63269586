"""The codecs, which translate between an env's priors and beams and a learner's flat vectors.

`base.py` has their interface. Each other file has the codec for one kind of env or tracker, and
`make_codec` chooses among them. `counting.py` adds the choice of a count to any of them.

`num_beams` is the number of pilots or probes per time slot.

## What the learner sees

The observation is a flat vector with entries from 0 to 1. Its entries depend on the env, and come
in the order given here.

- For simulated users, it holds each user's or path's prior over the bins. With several paths, it
  ends with the offsets of the later paths' peaks from the first path's.
- In the scene env, it summarises the tracker's belief, with probabilities shown as fourth roots.
  First comes the probability of each direction near the peak. Then come three blocks with an entry
  for each coarse direction: its probability, its weight among the recent rays, and its mean power
  level. They are followed by the probability of each power level, and by the peak's row and column.
  Four further peaks close the vector, each with its offsets in rows and in columns, its power level
  and its probability.
- In the selection env, it holds the prior, and then the place of the prior's peak.
- In the handset env, it holds the prior of the 75 pairs round the peak, and then that of the 8
  likeliest others. Those numbers hold for the default arguments.

Two env arguments add entries at the end:

- `feedback="pilot"` adds the posterior so far, which pilot is next, the earlier pilots' powers on a
  log scale, and their phases relative to the first pilot.
- `position_error_m` adds the tanh of the user's estimated position over 100 m. These entries run
  from −1 to 1.

## What the learner does

The action's entries run from −1 to 1, and state one beam after another. Only the direction of a
complex number counts, so a learner that clips its actions cannot get a phase stuck at the limit.
The option `action` chooses the form:

- "codewords", the default, has a real and an imaginary weight for each codeword within `reach` of
  the peak. On drives, each further peak has such a weight too. Where the env takes probes, the
  action is a score for each candidate beam, and those with the highest scores are probed.
- "spectrum" is for drives, and adds a weight for each coarse direction.
- "cos-sin" has a real and an imaginary part for each antenna.
- "phases" has each antenna's phase over π.
- "discrete" is one integer, whose digits name a codeword for each beam.

With `variable_pilots`, the action also states a count, and only that many of its beams are sent,
from the first on. Probes come in the order of their scores. The action gains a last entry x, and
the count is the whole number nearest to (`num_beams` + 1)^((x + 1) / 2) − 1. So −1 sends nothing,
and 1 sends all. A "discrete" action has the count as its leading digit.
"""

import dataclasses
from collections.abc import Callable

from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec
from beam_env.wrappers.codecs.belief import BeliefCodec
from beam_env.wrappers.codecs.counting import CountingCodec
from beam_env.wrappers.codecs.pair import PairCodec
from beam_env.wrappers.codecs.pilot import PilotCodec
from beam_env.wrappers.codecs.prior import PriorCodec
from beam_env.wrappers.codecs.selection import SelectionCodec
from beam_env.wrappers.recipe import Recipe


def _beam_codec(settings: Settings, recipe: Recipe) -> Codec:
    """Choose the codec of an env whose action is the phases of its pilot beams."""
    if settings.family.shares_pilots:
        raise ValueError(
            "The wrappers aim each beam by one user's belief, and a cell's beams are shared. Train "
            "on the cell as it is, or train on the scene env and play that policy for each user"
        )
    # With "pilot" the user reports after every pilot, and with "tti" once in each time slot.
    if settings.feedback == "pilot":
        one_beam = dataclasses.replace(settings, feedback="tti", num_beams=1)
        return PilotCodec(settings, _beam_codec(one_beam, recipe))
    # A bin is one codeword's angle. The other kind of prior is that of the trackers of ray-traced
    # channels, over a finer grid of directions and the ray's power.
    if settings.prior_is_over_bins:
        return PriorCodec(settings, recipe)
    if settings.num_users > 1:
        raise ValueError(
            "With several users the wrappers need priors over bins. Use the estimator map or fine"
        )
    return BeliefCodec(settings, recipe)


# Each family (kind of env) names one of these as its `learner_view`. The key says what an action
# holds: the phases of pilot beams, codewords to probe, or pairs of a handset's and a base station's
# beam.
VIEWS: dict[str, Callable[[Settings, Recipe], Codec]] = {
    "beams": _beam_codec,
    "probes": SelectionCodec,
    "pairs": PairCodec,
}


def make_codec(settings: Settings, recipe: Recipe) -> Codec:
    """Return the codec that applies a recipe to the env with these settings.

    Raises:
        ValueError: If the env cannot take the recipe's form of action.
    """
    codec = VIEWS[settings.family.learner_view](settings, recipe)
    return CountingCodec(codec, settings.num_beams) if settings.variable_pilots else codec
