"""The protocols that describe an env's `own` arguments name only what that env really has."""

import pytest
from helpers import HANDSET, arriving_drives, make

from beam_env.channels.handset import TurningArguments
from beam_env.channels.pair_link import HandsetReceiver
from beam_env.channels.windows import WindowArguments

PREDICTION = "beam_env:BeamPrediction-v0"


@pytest.mark.parametrize(
    ("env_id", "options_name", "protocol"),
    [
        (HANDSET, "channel_options", TurningArguments),
        (HANDSET, "link_options", HandsetReceiver),
        (PREDICTION, "channel_options", WindowArguments),
    ],
)
def test_the_options_have_every_field_of_the_protocol(env_id, options_name, protocol):
    settings = make(env_id, rays=arriving_drives()).unwrapped.settings
    own = getattr(settings, options_name)().own
    assert set(protocol.__annotations__) <= set(dir(own))
    assert protocol.__annotations__
