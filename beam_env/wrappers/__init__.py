"""The forms of the envs for reinforcement learning.

- `make_end_to_end(env)` leaves every decision to the learner: the pilots, and the beam that
  carries the data. Its envs, `EndToEndEnv` and `EndToEndVectorEnv`, are defined with the others.
- `make_learnable(env)` leaves only the pilots to the learner, which sees the tracker's belief.
- `PilotHistory(env)` shows the last pilots and their measurements in place of that belief.
- `PlainEnv(env)` adapts any of these to libraries that skip wrappers or record `info`.
"""

from beam_env.envs.end_to_end.envs import EndToEndEnv, EndToEndVectorEnv
from beam_env.envs.end_to_end.making import make_end_to_end
from beam_env.wrappers.history import PilotHistory
from beam_env.wrappers.learnable import Learnable, VectorLearnable, make_learnable
from beam_env.wrappers.plain import PlainEnv
from beam_env.wrappers.recipe import Recipe

# The package `agents` uses the names below. They are not public, and may change.
# isort: split
from beam_env.envs.end_to_end.actions import (
    ACTION_FORMS as ACTION_FORMS,
    DEFAULT_ACTION as DEFAULT_ACTION,
    MenuActions as MenuActions,
    action_of_space as action_of_space,
    make_action_form as make_action_form,
)
from beam_env.envs.end_to_end.ids import (
    END_TO_END_IDS as END_TO_END_IDS,
    end_to_end_task as end_to_end_task,
)
from beam_env.envs.end_to_end.making import (
    end_to_end_action as end_to_end_action,
    end_to_end_batch as end_to_end_batch,
    end_to_end_settings as end_to_end_settings,
    is_end_to_end_env as is_end_to_end_env,
)
from beam_env.envs.end_to_end.views import make_view as make_view, unsuited as unsuited
from beam_env.envs.end_to_end.views.base import (
    PEAK as PEAK,
    Menu as Menu,
    has_view_spaces as has_view_spaces,
    shows_clock as shows_clock,
)
from beam_env.envs.for_learners import NOT_FOR_PREDICTION as NOT_FOR_PREDICTION, Extras as Extras
from beam_env.envs.making import settings_of_each as settings_of_each
from beam_env.envs.rewards import has_lead as has_lead
from beam_env.wrappers.codecs import make_codec as make_codec
from beam_env.wrappers.codecs.base import Codec as Codec, view as view
from beam_env.wrappers.codecs.belief import (
    BeliefCodec as BeliefCodec,
    FeatureLayout as FeatureLayout,
    describe as describe,
)
from beam_env.wrappers.codecs.counting import FlatCount as FlatCount, first_action as first_action
from beam_env.wrappers.codecs.pilot import pilot_features as pilot_features
from beam_env.wrappers.history import PilotLog as PilotLog

__all__ = [
    "EndToEndEnv",
    "EndToEndVectorEnv",
    "Learnable",
    "PilotHistory",
    "PlainEnv",
    "Recipe",
    "VectorLearnable",
    "make_end_to_end",
    "make_learnable",
]
