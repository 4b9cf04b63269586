"""The codec that suits an env."""

import dataclasses
from collections.abc import Callable

from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.belief import BeliefCodec
from beam_env.wrappers.codecs.pair import PairCodec
from beam_env.wrappers.codecs.pilot import PilotCodec
from beam_env.wrappers.codecs.prior import PriorCodec
from beam_env.wrappers.codecs.selection import SelectionCodec
from beam_env.wrappers.recipe import Codec, Recipe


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
