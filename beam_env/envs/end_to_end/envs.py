"""The end-to-end envs, with their documentation.

They have the `reset` and `step` of every other env, and differ only in their simulation, which is
in `simulation.py`. Each class lists Gymnasium's class among its own bases again, because the RL
library skrl looks only at direct bases.

Each runs on an ordinary env underneath. "single" has one simulated user and complex pilots, and
"scene" has those pilots on drives, which are ray-traced trajectories. "selection" reports only the
powers of beams, and "handset" those of pairs of beams at both ends. skrl is an RL library.
"""

from typing import Any, NoReturn

import gymnasium
from gymnasium.vector import VectorEnv

from beam_env.common.types import Array
from beam_env.envs.end_to_end.actions import DEFAULT_ACTION
from beam_env.envs.end_to_end.simulation import EndToEndSimulation
from beam_env.envs.families import family_named
from beam_env.envs.parts.sources import OTHER_TRUTHS
from beam_env.envs.single import BeamTrackingEnv
from beam_env.envs.vector import BeamTrackingVectorEnv

_NO_SERVING = "In an end-to-end env, the action's first entry names the data beam"
_RECORDING_FPS = 8  # as the ordinary envs show a drive


def _underneath(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of the env underneath, which runs no tracker."""
    if arguments.get("estimator", "none") != "none":
        raise ValueError("An end-to-end env runs no filter. Leave out estimator")
    # The ids bring `rays="train"`, which gives way if the user passes other data, such as `powers`.
    has_default_rays = isinstance(arguments.get("rays"), str) and arguments["rays"] == "train"
    if has_default_rays and any(arguments.get(name) is not None for name in OTHER_TRUTHS):
        arguments = {name: value for name, value in arguments.items() if name != "rays"}
    return {**arguments, "estimator": "none"}


class EndToEndEnv(BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Choose the data beam and the next pilots from the last measurement, with no tracker.

    A base station serves a moving user through one narrow beam of its codebook, the data beam. In
    each time slot it takes a few noisy readings. In the other envs, a Bayes filter turns those into
    the data beam. Here the learner sees the readings, and makes every decision itself, so any
    standard RL algorithm can play it as it is.

    A reading is a *pilot* or a *probe*, depending on the env underneath. A pilot is a complex
    sample through a beam of any width, and a probe is the power of one narrow beam. Everything is
    counted from the last data beam, in *moves*. A move is a step of -32 to 31 beams along one axis
    of the codebook, or a step to a diagonal neighbour, and wraps around at the ends. On a line of
    64 or more beams there are 64 moves, and move i is a step of i - 32. The handset env has three
    axes: the handset's 12 beams, and the base station's 4 elevations and 16 azimuths. Its 50 moves
    are sorted by their steps along those axes, in that order.

    Below, M is the number of moves, B the number of readings (`num_beams`), and A the number of
    the codebook's axes.

    | Id | Env underneath | Readings | Beams | M | A | Observation | Action |
    |---|---|---|---|---|---|---|---|
    | `EndToEnd/Fast-v0` | single | 2 pilots | 64 | 64 | 1 | (141,) | (5,) |
    | `EndToEnd/Drives-v0` | scene | 2 pilots | 64 | 64 | 1 | (141,) | (5,) |
    | `EndToEnd/Narrow-v0` | scene | 2 pilots | 256 | 64 | 1 | (141,) | (5,) |
    | `EndToEnd/Selection-v0` | selection | 4 probes | 64 | 64 | 1 | (83,) | (5,) |
    | `EndToEnd/Handset-v0` | handset | 8 probes | 768 pairs | 50 | 3 | (83,) | (9,) |
    | `EndToEnd/Priced-v0` | scene | 0 to 32 pilots | 256 | 64 | 1 | (157,) | (3,) |

    In `EndToEnd/Priced-v0` the learner also chooses how many pilots to send. That changes its
    action and its observation, as the section "Choosing the number of pilots" explains.

    ## Action
    By default it is a `MultiDiscrete` vector. Its first entry names the data beam of the time slot
    that was just measured. The others place the next slot's readings, counted from that new beam.
    The section "Box and Discrete actions" has the forms for SAC, TD3 and DQN.

    With pilots, it has the shape (1 + 2B,):

    | Entry | Values | Meaning |
    |---|---|---|
    | 0 | M | The data beam's move |
    | 1, 3, ... | 17 on a line | A pilot's aim: a move of up to 8 beams. On a line, i means i - 8 |
    | 2, 4, ... | 4 | Its width: 1, 2.5, 6 or 16 times the narrowest. A wider pilot is weaker |

    With probes, it has the shape (1 + B,):

    | Entry | Values | Meaning |
    |---|---|---|
    | 0 | M + B | The data beam's move, or M + i for the beam that probe i has just measured |
    | 1 to B | M | Each probe's move |

    ## Observation
    A float32 vector with entries from -5 to 5. It shows only the last slot's readings. With pilots
    it has the shape (2M + B + 3A + 8,), and starts with these entries:

    | Entries | Meaning |
    |---|---|
    | M | For each move, how well a ray from there explains the pilots, as 5 / (1 + g) |
    | M | For each move, how much of the pilots' power went there, as 2.5 √min(G, 1) |
    | B | Each pilot's strength, as log10(1 + SNR) - 1 |

    Here g is the gap between the ray's log-likelihood and the largest. G is the sum of the pilots'
    power gains, in units of a narrow beam's peak gain.

    With probes it has the shape (M + 2B + 3A + 8,), and starts with these:

    | Entries | Meaning |
    |---|---|
    | M | For each move, 6r - 1 if it was probed, and otherwise 0 |
    | B | For each probe, 5r, where r is its power over the strongest probe's |
    | B | Each probe's strength, as log10(1 + SNR) - 1 |

    Both end with these:

    | Entries | Meaning |
    |---|---|
    | A | The arcsinh of the data beam's last step along each axis |
    | 2A | The data beam's place along each axis, as cosines and then sines of 2π index / size |
    | 8 | A clock: 2.5 at the number of steps so far, modulo 8, and otherwise 0 |

    With `position_error_m`, two more entries follow. They are the tanh of the user's estimated
    position over 100 m, from the slot before the readings.

    ## Reward
    The data beam's rate, after the time spent on pilots, minus the rate of an oracle that knows the
    best beam and sends no pilots. That difference is divided by 8 bit/s/Hz. Measured `powers` give
    no rate, and there it is minus the data beam's loss in dB, divided by 24. In the single
    env, as in `EndToEnd/Fast-v0`, it is 0 for the user's true bin and -1 for any other, unless
    `off_grid` is set.

    ## Choosing the number of pilots
    With `variable_pilots`, as in `EndToEnd/Priced-v0`, the learner may leave readings off. Each one
    that it sends takes 1 / `channel_uses` of the slot's rate, which is 0.5% by default. So it
    should send few while it follows the user, and many when it has lost the user. The reward is
    always the one that compares rates, or with measured `powers` the loss, less 1 / `channel_uses`
    for each probe. In the handset env, probes are free unless you pass `channel_uses`.

    The number comes from a list of C *counts*, which are 0, the powers of 2 under B, and B itself.
    In `EndToEnd/Priced-v0` they are 0, 1, 2, 4, 8, 16 and 32. An action has three entries:

    | Entry | Values | Meaning |
    |---|---|---|
    | 0 | M + 1 | The data beam's move, or M for the likeliest beam, however far away that is |
    | 1 | C | The index of the next slot's count |
    | 2 | 6 | The width over which those pilots are spread, around the new data beam |

    The widths grow by equal factors from 4 beamwidths to all directions. With 128 antennas they
    are 4, 8, 16, 32, 64 and 128 beamwidths. The middle of the width gets far more power than its
    edges. With 2 to 4 pilots, each covers half of the width. Otherwise each covers all of it, and
    their phases tell its directions apart. A planar array also spreads them in elevation, over 2
    beamwidths up to all directions.

    The *likeliest beam* is the direction of the one ray that best explains the last slot's pilots,
    if each direction is weighted by the power that was sent there. After a slot without pilots, it
    is the data beam. The observation has the shape (2M + C + 4A + 18,), and starts with these
    entries. Its end is the same as above.

    | Entries | Meaning |
    |---|---|
    | M | For each move, 5 / (1 + g), where g includes that weight. It is 0 without pilots |
    | M | For each move, how much of the pilots' power went there, as above |
    | 1 | The pilots' mean strength, as log10(1 + SNR) - 1 |
    | 1 | The strength that the likeliest beam would have, on the same scale |
    | 1 | -log10 of the fraction of the received power that its ray leaves unexplained, up to 2 |
    | 1 | -ln of its probability among all beams |
    | A | The arcsinh of the step to it along each axis |
    | C + 6 | The count and then the width that were used: 2.5 at each index, and otherwise 0 |

    With probes, the count's index is put in as the action's entry 1, and only the first probes are
    sent. The others are shown as probes that heard nothing, and have 0 at their moves. C entries
    for the count follow the probes' strengths.

    ## Box and Discrete actions
    With `action="box"` or `action="discrete"`, an action makes a few *picks* from short lists, and
    stands for one of the default actions. The observation and the reward stay the same.

    | Id | Pick of the data beam | Picks of the next readings | Box | Discrete |
    |---|---|---|---|---|
    | `Fast`, `Drives` | 17: a move from -8 to 8 | 4 widths | (2,) | 68 |
    | `Narrow` | 63: a move from -31 to 31 | 4 widths | (2,) | 252 |
    | `Selection` | 9: one of the 5 shortest moves, or a probed beam | 28 layouts | (2,) | 252 |
    | `Handset` | 13: one of the 5 shortest moves, or a probed beam | 19 layouts | (2,) | 247 |
    | `Priced` | 6: a move from -2 to 2, or the likeliest beam | 7 counts, 6 widths | (3,) | 252 |

    Where only a width is picked, all pilots have it. They lie one narrowest width apart, centred on
    the new data beam, which can move by an eighth of the codebook, but by 8 to 31 beams. A *layout*
    probes the new data beam, and B - 1 moves. The first layout has the shortest moves. The others
    go through the moves along each axis from short to long, and then through the diagonal ones.

    A `Box` action has one number for each pick. The range from -1 to 1 is cut into an equal part
    for each option, and a number beyond it counts as the nearer end. A `Discrete` action numbers
    the combinations as `numpy.ravel_multi_index` does. So in `Drives`, action 4i + j moves the data
    beam by i - 8, and takes width j.

    ## Start
    The data beam is the best beam of time slot 1. The first observation shows the readings of slot
    2, which are placed by a fixed rule. Pilots have the width 6 and lie 4 beams apart, centred on
    the data beam. Probes measure the data beam and its nearest neighbours. With `variable_pilots`,
    the pilots have the count that is nearest to 8, and the third width.

    ## Episode end
    An episode is truncated once its last time slot has a data beam. That is slot `num_ttis`, or the
    last position of a drive. Nothing more is measured, so the last observation repeats the one
    before it. An episode is never terminated.

    ## Info
    It is that of the env underneath, for the slot that the action has scored, but it has no
    `measurement` and no `posterior`. `estimated_index` is the learner's data beam.

    Args:
        family: The name or id of the env underneath: "single", "scene", "selection" or "handset".
        action: The form of the action: "multi-discrete", "box" or "discrete".
        **arguments: The arguments of the env underneath, and `render_mode`. It takes no
            `estimator` and no `feedback`. An id that replays drives uses the training drives,
            unless you pass `rays`.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:EndToEnd/Fast-v0")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (141,)
        >>> env.action_space
        MultiDiscrete([64 17  4 17  4])
        >>> move = observation[:64].argmax()  # the move that best explains the pilots
        >>> action = [move, 6, 1, 10, 1]  # then pilots of width 2.5, two beams to each side
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> reward in (0, -1)
        True
    """

    view_name = "make_end_to_end"  # for the message with which a wrapper for learners refuses it

    def __init__(
        self, *, family: str = "single", action: str = DEFAULT_ACTION, **arguments: Any
    ) -> None:
        self._action = action
        self._kind = family_named(family).name
        super().__init__(**_underneath(arguments))
        if self.settings.recording is not None:
            self.metadata = {**self.metadata, "render_fps": _RECORDING_FPS}

    def _make_simulation(self) -> EndToEndSimulation:
        return EndToEndSimulation(self.settings, 1, self._action)

    def serve(self, beam: Any) -> NoReturn:
        """Refuse, because the action has already named the data beam.

        Args:
            beam: The data beam that the other envs would score.

        Returns:
            Nothing, since it always raises.

        Raises:
            ValueError: Always.
        """
        raise ValueError(_NO_SERVING)


class EndToEndVectorEnv(BeamTrackingVectorEnv, VectorEnv):
    """Many `EndToEndEnv`s in one batch. Seed for seed, it equals `SyncVectorEnv`.

    Args:
        num_envs: The number of envs in the batch.
        family: The name or id of the env underneath: "single", "scene", "selection" or "handset".
        action: The form of the action: "multi-discrete", "box" or "discrete".
        **arguments: The arguments of the env underneath, and `autoreset_mode` and
            `max_episode_steps`.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("beam_env:EndToEnd/Fast-v0", 8)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations.shape
        (8, 141)
    """

    view_name = "make_end_to_end"

    def __init__(
        self,
        num_envs: int = 1,
        *,
        family: str = "single",
        action: str = DEFAULT_ACTION,
        **arguments: Any,
    ) -> None:
        self._action = action
        self._kind = family_named(family).name
        super().__init__(num_envs, **_underneath(arguments))

    def _make_simulation(self) -> EndToEndSimulation:
        return EndToEndSimulation(self.settings, self.num_envs, self._action)

    def serve(self, beams: Any) -> NoReturn:
        """Refuse, because the actions have already named the data beams.

        Args:
            beams: The data beams that the other envs would score.

        Returns:
            Nothing, since it always raises.

        Raises:
            ValueError: Always.
        """
        raise ValueError(_NO_SERVING)
