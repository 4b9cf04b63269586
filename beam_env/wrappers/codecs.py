"""The codec that suits an env."""

import dataclasses
from collections.abc import Callable

from beam_env.envs.settings import Settings
from beam_env.wrappers.belief_codec import BeliefCodec
from beam_env.wrappers.pair_codec import PairCodec
from beam_env.wrappers.pilot_codec import PilotCodec
from beam_env.wrappers.prior_codec import PriorCodec
from beam_env.wrappers.recipe import Codec, Recipe
from beam_env.wrappers.selection_codec import SelectionCodec


def _beam_codec(settings: Settings, recipe: Recipe) -> Codec:
    if settings.feedback == "pilot":
        one_beam = dataclasses.replace(settings, feedback="tti", num_beams=1)
        return PilotCodec(settings, _beam_codec(one_beam, recipe))
    if settings.prior_is_over_bins:
        return PriorCodec(settings, recipe)
    if settings.num_users > 1:
        raise ValueError("With several users the wrappers need priors over bins. Use map or fine")
    return BeliefCodec(settings, recipe)


VIEWS: dict[str, Callable[[Settings, Recipe], Codec]] = {
    "beams": _beam_codec,
    "probes": SelectionCodec,
    "pairs": PairCodec,
}


def make_codec(settings: Settings, recipe: Recipe) -> Codec:
    return VIEWS[settings.family.learner_view](settings, recipe)
