"""The codecs, which translate between an env's priors and beams and a learner's flat vectors.

`base.py` has their interface. Each other file has the codec for one kind of env or tracker, and
`make_codec` chooses among them.

`num_beams` is the number of pilots or probes per time slot.
"""

import dataclasses
from collections.abc import Callable

from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec
from beam_env.wrappers.codecs.belief import BeliefCodec
from beam_env.wrappers.codecs.pair import PairCodec
from beam_env.wrappers.codecs.pilot import PilotCodec
from beam_env.wrappers.codecs.prior import PriorCodec
from beam_env.wrappers.codecs.selection import SelectionCodec
from beam_env.wrappers.recipe import Recipe


def _beam_codec(settings: Settings, recipe: Recipe) -> Codec:
    """Choose the codec of an env whose action is the phases of its pilot beams."""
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
    return VIEWS[settings.family.learner_view](settings, recipe)
