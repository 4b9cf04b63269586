"""The envs behind `gymnasium.make`, with their documentation. `base_env.py` holds their code.

`of_family` adds each env's arguments to its docstring, and the manual's page for the env is made
from that. Each class names `gymnasium.Env` again, because skrl looks only at an env's direct bases.

skrl is an RL library. The bases from `signatures` only show each env's arguments to editors.
"""

from typing import Any

import gymnasium
import numpy as np

from beam_env.common.types import Array
from beam_env.envs.base_env import BaseEnv
from beam_env.envs.cell_simulation import CellSimulation
from beam_env.envs.documenting import of_family
from beam_env.envs.typed import signatures
from beam_env.envs.window_simulation import WindowSimulation


@of_family("single")
class BeamTrackingEnv(signatures.SingleSignature, BaseEnv, gymnasium.Env[Any, Array]):
    """Follow one user's angle with a few pilot beams in each time slot.

    This is the model of Zhang, Xiao and Skoglund (arXiv 2209.07886). A base station with a uniform
    linear array serves one user, whose angle lies on a grid of bins and takes a random walk. In
    each time slot (TTI), the base station sends the agent's pilot beams through a fading channel.
    A Bayes filter in the env, the tracker, turns what the user receives into a probability for
    each bin. The beam that points at the likeliest bin then carries the data.

    ## Action
    The phase of each antenna in each pilot beam, in radians, as an array of the shape
    (num_antennas, num_beams). Any finite phase is taken modulo 2π.

    With `variable_pilots=True`, the action is a dictionary of that array, as `beams`, and of a
    `count` from 0 to `num_beams`. Only the first `count` beams are sent and paid for. You may also
    pass an array with fewer columns, or None. Without pilots, the tracker only predicts.

    ## Observation
    The tracker's prior: the probability of each bin in the coming time slot, as a float32 array of
    the shape (num_angles,).

    ## Reward
    1 if the tracker's estimate is the true bin, and otherwise 0. One minus the mean reward is the
    tracking error probability (TEP).

    ## Start
    The user's first angle is uniform over the bins. The tracker knows it, unless `initial_pilots`
    asks for a real sweep. The first step is therefore time slot 2.

    ## Episode end
    An episode is truncated after time slot `num_ttis`, or at the end of a replayed `trace`. It is
    never terminated.

    ## Info
    - `true_index` and `estimated_index` are the true and the estimated bin, counted from 0.
    - `posterior` holds each bin's probability after the pilots.
    - `measurement` holds the complex number that the user received for each pilot, or 0 for a
      pilot that was not sent. `num_pilots` counts those that were.
    - `gain_loss_db` is how much less gain the data beam has than the best beam, at most 60 dB.
    - `spectral_efficiency` is the rate in bit/s/Hz, less the time that the pilots took.
    - `ideal_spectral_efficiency` is the rate with the best beam and no pilots.
    - `snr_db` is the data beam's SNR, with the gain of the beam. It is at least −100 dB, even if no
      signal arrives.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:BeamTracking-v0", beta=0.6)
        >>> prior, info = env.reset(seed=0)
        >>> prior, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> prior.shape, info["measurement"].shape
        ((64,), (2,))
    """


@of_family("multi-path")
class MultiPathBeamTrackingEnv(
    signatures.MultiPathSignature, BeamTrackingEnv, gymnasium.Env[Any, Array]
):
    """Follow several propagation paths to one user, with one set of pilot beams.

    This extends `BeamTrackingEnv` to `num_paths` paths, which move and fade independently. Each
    pilot measures their sum. The data beam points at the found path that seems strongest.

    ## Action
    The phase of each antenna in each pilot beam, in radians, as an array of the shape
    (num_antennas, num_beams).

    ## Observation
    One prior over the bins of the angle for each path, of the shape (num_paths, num_angles).

    ## Reward
    The fraction of the paths whose bins are found, in any order. Two paths in one bin need two
    estimates there.

    ## Start
    Each path's first angle is uniform over the bins, and the tracker knows it.

    ## Episode end
    An episode is truncated after time slot `num_ttis`, or at the end of the replayed `rays`. It is
    never terminated.

    ## Info
    It is that of `BeamTrackingEnv`, but the indices and the posterior have an axis of paths. A path
    that the replayed rays lack has a `true_index` of -1.
    """


@of_family("multi-user")
class MultiUserBeamTrackingEnv(
    signatures.MultiUserSignature, BeamTrackingEnv, gymnasium.Env[Any, Array]
):
    """Follow several users at once, each with pilot beams of its own.

    This runs `BeamTrackingEnv` for `num_users` users. Each has its own RF chain and frequency, so
    the users neither interfere nor compete.

    ## Action
    The phases of each user's pilot beams, in radians, as an array of the shape
    (num_users, num_antennas, num_beams).

    ## Observation
    Each user's prior over the bins of the angle, of the shape (num_users, num_angles).

    ## Reward
    The fraction of the users whose bins are estimated correctly.

    ## Start
    Each user's first angle is uniform over the bins, and its tracker knows it.

    ## Episode end
    An episode is truncated after time slot `num_ttis`. It is never terminated.

    ## Info
    It is that of `BeamTrackingEnv`, with a leading axis of users.
    """


@of_family("scene")
class SceneBeamTrackingEnv(signatures.SceneSignature, BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Keep a data beam on a user who drives through a ray-traced city.

    An episode replays one drive, which is one passage of a user past a base station. Each time
    slot is one position of the drive, with all the rays that arrive there. Unlike in
    `BeamTrackingEnv`, angles lie between the beams of the codebook, several rays add up, and
    buildings cast shadows. A filter in the env, the tracker, chooses the data beam.

    ## Action
    The phase of each antenna in each pilot beam, in radians, as an array of the shape
    (num_antennas, num_beams). With `variable_pilots=True`, it is a dictionary of that array, as
    `beams`, and of the `count` of them to send. An array with fewer columns will then also do.

    ## Observation
    The tracker's belief. With the default tracker and array, it has the shape (11, 256). Ten rows
    hold the prior over the strongest ray's power, from +7 to -38 dB, and over its angle, at four
    points per codeword. The last row marks where rays were seen recently.
    `env.unwrapped.settings.angle_prior(observation)` reduces it to a prior over the codewords.

    ## Reward
    1 if the data beam is within 1 dB of the best codeword, and otherwise 0. It is also 0 where no
    ray arrives.

    ## Start
    The episode starts at the drive's first position. The tracker knows the best codeword there,
    unless no ray arrives.

    ## Episode end
    An episode is truncated at the drive's last position. It is never terminated.

    ## Info
    It is that of `BeamTrackingEnv`, where `estimated_index` is the data beam and `true_index` is
    the best codeword, or -1 if no ray arrives. It adds the drive's number as `sequence`, and
    `line_of_sight` if the drives state it.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:SceneBeamTracking-v0", rays="validation")
        >>> belief, info = env.reset(seed=0, options={"sequence": 3})
        >>> env.unwrapped.settings.angle_prior(belief).shape
        (64,)
    """

    metadata = {**BeamTrackingEnv.metadata, "render_fps": 8}


@of_family("cell")
class CellBeamTrackingEnv(
    signatures.CellSignature, SceneBeamTrackingEnv, gymnasium.Env[Any, Array]
):
    """Track all the users of a base station with one set of pilot beams, which they share.

    A base station with one RF chain sends one analog beam at a time, and every user hears every
    pilot. Each user has a tracker of its own, which chooses that user's data beam. The users then
    get equal parts of the time that the pilots leave, and do not interfere.

    An episode is one site, which is one base station with its drives. A drive is one passage of a
    user. The cell has `num_users` seats, which the site's drives take in order, and a drive that
    ends gives its seat to the next. With one seat, each drive runs as in `SceneBeamTrackingEnv`.

    ## Action
    The phase of each antenna in each pilot beam, in radians, as an array of the shape
    (num_antennas, num_beams). With `variable_pilots=True`, it is a dictionary of that array, as
    `beams`, and of the `count` of them to send. An array with fewer columns will then also do.

    ## Observation
    Each user's belief, as in `SceneBeamTrackingEnv`, along a leading axis of seats. With the
    default tracker and array, it has the shape (8, 11, 256).
    `env.unwrapped.settings.angle_prior(observation)` reduces it to each user's prior over the
    codewords.

    ## Reward
    The fraction of the users whose data beam is within 1 dB of their best codeword.

    ## Start
    A site is drawn at random, unless `reset` gets `options={"site": number}`, or a drive of the
    site as `"sequence"`. The site's first drives take the seats. Whenever a user takes a seat, its
    tracker knows its best codeword, as it would after initial access.

    ## Episode end
    An episode is truncated when a drive ends and no other is left to take its seat. It is never
    terminated.

    ## Info
    It is that of `SceneBeamTrackingEnv`, and each entry has a leading axis of seats.

    - `spectral_efficiency` is each user's rate over the whole time slot, so the users' rates add up
      to the cell's. `ideal_spectral_efficiency` is the same with the best beams and no pilots.
    - `new_user` is True where the observation shows a user who has just taken the seat. After a
      step, the other entries still describe the user who has left it.
    - `site` is the number of the base station.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:CellBeamTracking-v0", num_users=4)
        >>> beliefs, info = env.reset(seed=0, options={"site": 184})
        >>> beliefs, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> info["sequence"].tolist(), info["measurement"].shape
        ([0, 1, 2, 3], (4, 16))
    """

    _simulation_class = CellSimulation


@of_family("selection")
class BeamSelectionEnv(
    signatures.SelectionSignature, SceneBeamTrackingEnv, gymnasium.Env[Any, Array]
):
    """Find the best beam of a codebook from the reported powers of a few.

    A 5G handset reports the powers of a few beams, and no phases. In each time slot, the agent
    chooses which beams are measured. We call these the probes. A filter in the env, the tracker,
    then chooses the data beam from the whole codebook. The env replays ray-traced drives, or
    powers that were measured.

    ## Action
    The indices of the codewords to probe, as an integer array of the shape (num_beams,). With
    `variable_pilots=True`, it is a dictionary of that array, as `beams`, and of the `count` of them
    to send. A shorter array will also do.

    ## Observation
    Each codeword's prior probability of being the best in the coming time slot, as a float32 array
    of the shape (num_angles,).

    ## Reward
    1 if the data beam is within 1 dB of the best codeword, and otherwise 0.

    ## Start
    The episode starts at a drive's first position, where the powers of all beams are reported.

    ## Episode end
    An episode is truncated at the drive's last position. It is never terminated.

    ## Info
    It is that of `SceneBeamTrackingEnv`, where `measurement` holds the probes' linear powers.
    Measured powers give no SNR, so with them it lacks `snr_db` and the spectral efficiencies.
    """


@of_family("handset")
class HandsetBeamTrackingEnv(
    signatures.HandsetSignature, BeamSelectionEnv, gymnasium.Env[Any, Array]
):
    """Keep the beams of both ends on a handset that turns, among moving blockers.

    The handset has antenna panels and beams of its own. It turns as it travels, and people and
    vans pass between it and the base station. The env works as `BeamSelectionEnv` does, with pairs
    of a base station's beam and a handset's beam in place of single beams.

    ## Action
    The indices of the pairs to probe, as an integer array of the shape (num_beams,). A pair's index
    is the handset's beam times the base station's number of beams, plus the base station's beam.

    ## Observation
    Each pair's prior probability of being the best in the coming time slot, as a float32 array of
    the shape (num_angles,).

    ## Reward
    1 if the pair that carries the data is within 1 dB of the best pair, and otherwise 0.

    ## Start
    The episode starts at a drive's first position, where the powers of all pairs are reported.

    ## Episode end
    An episode is truncated at the drive's last position. It is never terminated.

    ## Info
    It is that of `SceneBeamTrackingEnv`, where `measurement` holds the reported linear SNRs, with 0
    for a pair that was not heard. It adds `blocked`, which says whether blockers take 10 dB or more
    from the strongest ray.
    """


@of_family("prediction")
class BeamPredictionEnv(signatures.PredictionSignature, BeamTrackingEnv, gymnasium.Env[Any, Array]):
    """Predict the best beam of a codebook, now or later, from the reported powers of a few beams.

    In 3GPP's terms, the codebook is Set A, and the fixed beams that the user reports are Set B.
    Each step is one window of a drive: the agent sees the latest reports, and scores the beams of
    Set A. No action changes what comes next, so this is supervised learning in the form of an env.
    `beam_env.prediction_data` gives all the windows at once.

    By default, Set B is the beams with (column + 2 × row) mod 4 = 1. The rays add in power, and the
    reports have no noise floor. A window is left out if one of its positions has no signal at all.
    The windows of one drive may take up to 1 GB.

    With `powers="case1-train"` and the like, it plays data that follows the baseline assumptions of
    3GPP TR 38.843. The manual's page on that report lists them.

    ## Action
    A score for each beam of Set A at each predicted instant, of the shape (instants, beams). The
    instants are the next `horizon` positions of the user, or the present one if `horizon` is 0. The
    highest score names the beam. With one instant, you may leave out its axis.

    ## Observation
    The latest reports in dB, as a float32 array of the shape (history, beams of Set B), with the
    oldest first.

    ## Reward
    The fraction of the instants at which the named beam is within 1 dB of the best one.

    ## Start
    The episode starts at a drive's first window.

    ## Episode end
    An episode is truncated after the drive's last window. It is never terminated.

    ## Info
    - `true_index` and `estimated_index` are the best and the named beam at the first instant.
    - `gain_loss_db` is the named beams' mean loss, and `gain_loss_db_by_horizon` each instant's.
    - `within_1_db` equals the reward.
    - `measurement` holds the latest report as linear powers, and `sequence` the drive's number.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("beam_env:BeamPrediction-v0", rays="uma-validation", horizon=2)
        >>> reports, info = env.reset(seed=0)
        >>> reports.shape, env.action_space.shape
        ((1, 16), (2, 64))
    """

    metadata = {**BeamTrackingEnv.metadata, "render_fps": 6}
    _simulation_class = WindowSimulation

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Score the current window, and show the next.

        Args:
            action: The scores, of the shape (instants, beams), or (beams,) for one instant.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated` and `info`.
        """
        lacks_instant_axis = (1, *np.shape(action)) == self._action_shape
        return super().step(
            np.reshape(action, self._action_shape) if lacks_instant_axis else action
        )
