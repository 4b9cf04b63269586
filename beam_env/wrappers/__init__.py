"""Wrappers for reinforcement learning. `make_learnable(env)` gives the recommended stack."""

from beam_env.wrappers.history import PilotHistory
from beam_env.wrappers.learnable import Learnable, VectorLearnable, make_learnable
from beam_env.wrappers.plain import PlainEnv
from beam_env.wrappers.recipe import Recipe

# Shared with `agents`, but no promise to users.
# isort: split
from beam_env.wrappers.belief_codec import (
    BeliefCodec as BeliefCodec,
    Layout as Layout,
    describe as describe,
)
from beam_env.wrappers.codecs import make_codec as make_codec
from beam_env.wrappers.extras import Extras as Extras
from beam_env.wrappers.history import PilotLog as PilotLog
from beam_env.wrappers.pilot_codec import pilot_features as pilot_features
from beam_env.wrappers.prior_codec import view as view
from beam_env.wrappers.recipe import Codec as Codec
from beam_env.wrappers.rewards import has_lead as has_lead

__all__ = ["Learnable", "PilotHistory", "PlainEnv", "Recipe", "VectorLearnable", "make_learnable"]
