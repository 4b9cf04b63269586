"""The training loop that every algorithm shares, with validation, checkpoints and resuming.

Each algorithm is a `Learner`, from `algorithms/`. The loop advances it, scores it ten times on
validation episodes, and keeps these files in the run's folder:

- policy.npz, the trained network, which runs without PyTorch.
- checkpoint.pt, from which the run can resume. It holds the plan (the arguments that define the
  run), the history (the learning curve so far) and the learner's state.
- curve.csv and curve.png, the learning curve.

Drives are recorded trajectories of users, with their rays. A learner with `keeps_best` stores the
policy that validated best, and any other stores its latest.
"""

import contextlib
import dataclasses
import io
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch

import beam_env
from agents import making
from agents.learning import curves, validation
from agents.learning.algorithms.drive_loss import DriveLearner
from agents.learning.algorithms.end_to_end import ALGORITHMS as ON_POLICY, EndToEndLearner
from agents.learning.algorithms.end_to_end_off_policy import ACTIONS as OFF_POLICY, OffPolicyLearner
from agents.learning.algorithms.hybrid import HybridLearner
from agents.learning.algorithms.learner import Learner
from agents.learning.algorithms.neural import NeuralLearner
from agents.learning.algorithms.recurrent import RecurrentLearner
from agents.learning.algorithms.reinforcement import ReinforcementLearner
from agents.learning.algorithms.sequential import SequentialLearner
from agents.learning.data.vec_env import training_default
from agents.networks.container import UNFINISHED, load_policy
from agents.side_by_side import part_of_one_user
from beam_env import Settings
from beam_env.common import checks, files, inputs, locks
from beam_env.envs import muted, warn_if_held_out
from beam_env.recordings import TRAINING_DRIVES
from beam_env.trackers import DRIVE_TRACKERS
from beam_env.wrappers import (
    ACTION_FORMS,
    DEFAULT_ACTION,
    NOT_FOR_PREDICTION,
    end_to_end_action,
    end_to_end_settings,
    make_view,
)

FORMAT, VERSION = "beam-env-checkpoint", 1
CHECKPOINT, POLICY = "checkpoint.pt", "policy.npz"
FILES = (CHECKPOINT, POLICY, *curves.FILES)
END_TO_END = (*ON_POLICY, *OFF_POLICY)
# Every algorithm, with the env steps that it trains for by default.
DEFAULT_STEPS = {
    "ppo": 1_000_000,
    "sac": 300_000,
    "dqn": 500_000,
    "neural": 3_000_000,
    "neural-loss": 2_000_000,
    "recurrent": 2_000_000,
    "hybrid": 150_000,
    **dict.fromkeys(ON_POLICY, 1_000_000),
    "end-to-end-sac": 150_000,
    "end-to-end-dqn": 400_000,
}
REWARDED = ("ppo", "sac", "dqn")  # the algorithms whose reward the user may choose
# The networks with a memory, which choose the data beam as well as the pilots.
_WHOLE_SCHEMES = {"recurrent": RecurrentLearner, "hybrid": HybridLearner}
_VALIDATIONS = 10  # in a run, beside the one before training
_CHECKPOINT_SECONDS = 30

logger = logging.getLogger(__name__)


def plan_of(
    algorithm: str, seed: int, settings: Settings, reward: str | None, action: str | None = None
) -> dict[str, Any]:
    """The arguments that define a run, which must stay the same when it resumes."""
    plan = {"algorithm": algorithm, "seed": seed, "env": settings.describe(), "reward": reward}
    return plan if action in (None, DEFAULT_ACTION) else plan | {"action": action}


def has_checkpoint(folder: Path) -> bool:
    """Whether a folder holds a run that can be resumed."""
    return (folder / CHECKPOINT).exists()


def read_checkpoint(folder: Path, plan: dict[str, Any] | None = None) -> dict[str, Any]:
    """Read a run's checkpoint, without running any code from it.

    Args:
        folder: The run's folder.
        plan: If it is given, the checkpoint must have been made with this result of `plan_of`.

    Returns:
        A dictionary with the run's "plan", its "history" and the state of its "learner".

    Raises:
        ValueError: If the file is damaged, or belongs to another plan.
    """
    file = folder / CHECKPOINT
    try:
        saved = torch.load(file, weights_only=True)
    except Exception as error:  # torch raises many kinds for a damaged file
        cause = str(error).splitlines()[0][:100] if str(error) else type(error).__name__
        raise ValueError(f"{file} is damaged ({cause}). Train again in a new folder") from None
    files.check_format(saved, FORMAT, VERSION, file)
    if plan and (changed := files.differences(saved["plan"], plan)):
        raise ValueError(
            f"{file} was made with other settings ({'; '.join(changed[:3])}). "
            "Repeat the original command with --resume, or choose another output folder"
        )
    return saved


class _Training:
    """One run: a learner, with the files that record it.

    Attributes:
        learner: The algorithm that is being trained.
        history: The learning "curve", the metric that it plots ("measure"), the baselines' scores
            ("levels"), the training's "seconds", whether the curve is on separate validation
            drives, and the `EndToEnd/` "id" of the env if it is a standard one.
    """

    def __init__(
        self, learner: Learner, folder: Path, plan: dict[str, Any], command: str | None
    ) -> None:
        self.learner = learner
        self._folder = folder
        self._plan = plan
        self._command = command
        self.history: dict[str, Any] = {"curve": [], "levels": {}, "seconds": 0.0}
        self.history["has_validation_drives"] = learner.has_validation_drives
        # On a standard id, the shipped curves take the place of the baselines' levels.
        is_end_to_end = plan["algorithm"] in END_TO_END
        self.history["id"] = curves.standard_id(learner.settings) if is_end_to_end else None

    def resume(self) -> None:
        """Restore the learner and its history from the checkpoint."""
        saved = read_checkpoint(self._folder, self._plan)
        self.learner.restore(saved["learner"])
        # A curve that was begun on the training drives cannot continue on validation drives. An
        # old checkpoint does not say which it used: validation drives only with `keeps_best`.
        used_validation_drives = saved["history"].get(
            "has_validation_drives", self.learner.keeps_best
        )
        if used_validation_drives or not self.learner.has_validation_drives:
            self.history |= saved["history"]
        else:
            self.history["seconds"] = saved["history"]["seconds"]

    def save(self) -> None:
        """Write the checkpoint, and the policy unless the stored one is the best so far."""
        self._save_checkpoint()
        if self.learner.keeps_best and self._merits() and (self._folder / POLICY).exists():
            self.mark_policy()
        else:
            self._save_policy()

    def _save_checkpoint(self) -> None:
        """Write the plan, the history and the learner's state, so that the run can resume."""
        learner, plan = self.learner, self._plan
        content = {"format": FORMAT, "version": VERSION, "plan": plan, "history": self.history}
        # Through memory, since torch reports a full disk as a RuntimeError without its cause.
        torch.save({**content, "learner": learner.state()}, stored := io.BytesIO())
        with files.atomic(self._folder / CHECKPOINT) as scratch:
            scratch.write_bytes(stored.getbuffer())

    def _progress_mark(self) -> dict[str, bool]:
        """The entry that marks a policy's training as unfinished, or nothing if it has ended."""
        return {UNFINISHED: True} if self.learner.steps < self.learner.total_steps else {}

    def mark_policy(self) -> None:
        """Keep the stored policy's weights, but let it say whether the run has finished."""
        file = self._folder / POLICY
        if not file.exists():
            return
        with inputs.rereading_outputs():
            policy = load_policy(file)
        record = {key: value for key, value in policy.training.items() if key != UNFINISHED}
        record |= self._progress_mark()
        if record != policy.training:
            dataclasses.replace(policy, training=record).save(file)

    def _merits(self) -> list[float]:
        """The scores of the validations since training began, signed so that higher is better."""
        measure = validation.metric(self.learner.validation_settings)
        # The relative rate should be high. The other two metrics are an error rate and a loss.
        sign = 1 if measure == "rate_share" else -1
        return [sign * point[measure] for point in self.history["curve"] if point["steps"]]

    def _save_policy(self) -> None:
        """Write the present policy, with a record of how and for how long it was trained."""
        record = {key: value for key, value in self._plan.items() if key != "env"}
        record |= {"steps": self.learner.steps, "command": self._command, **self._progress_mark()}
        policy = self.learner.policy({**record, "beam_env_version": beam_env.__version__})
        policy.save(self._folder / POLICY)

    def validate(self) -> dict[str, Any]:
        """Add a point to the learning curve and return it. Store the policy if it is the best."""
        settings, history = self.learner.validation_settings, self.history
        if history.get("measure") != validation.metric(settings) and not history["id"]:
            logger.info("Scoring the baselines for the learning curve, once")
            if settings.recording is not None and not self.learner.has_validation_drives:
                logger.info("The curve replays the training data. Score the policy on other data")
            history["levels"] = validation.levels(settings)
        history["measure"] = validation.metric(settings)
        point = {"steps": self.learner.steps, "seconds": round(history["seconds"], 1)}
        history["curve"].append(point | self.learner.validate())
        merits = self._merits()
        if self.learner.keeps_best and merits and merits[-1] == max(merits):
            if not has_checkpoint(self._folder):  # a policy without one could not be resumed
                self._save_checkpoint()
            self._save_policy()
        run = {self._plan["seed"]: history["curve"]}
        curves.save(run, history, settings, self._plan["algorithm"], self._folder)
        return history["curve"][-1]


def usual_drives(algorithm: str) -> str:
    """The name of the shipped drives that an algorithm trains on by default.

    The algorithms that choose only the pilots use `TRAINING_DRIVES`, on which their seeded results
    depend. The others use the split "train".
    """
    return "train" if algorithm in (*_WHOLE_SCHEMES, *END_TO_END) else TRAINING_DRIVES


def _training_settings(algorithm: str, settings: Settings) -> Settings:
    """The settings of the env in which an algorithm trains: the user's, with its own tracker."""
    if algorithm in END_TO_END:
        make_view(settings)  # raises an error if the env has no end-to-end form
        # No tracker runs, so any fitted model of a tracker is dropped too.
        fitted = [name for name in ("power_model", "tracker_model") if name in settings.arguments()]
        return settings.replace(estimator="none", **dict.fromkeys(fitted))
    if settings.variable_pilots and algorithm not in REWARDED:
        logger.info(
            "%s cannot choose how many pilots to send, so it trains with all %d. To learn that "
            "choice, use ppo or end-to-end-ppo",
            algorithm,
            settings.num_beams,
        )
        settings = settings.replace(variable_pilots=False)
    if algorithm not in ("neural-loss", *_WHOLE_SCHEMES):
        return settings
    settings = settings.replace(**making.env_changes(algorithm, settings))
    # The tracker "fine" is meant for users whose angles lie between the codewords.
    return settings.replace(off_grid=True) if settings.estimator == "fine" else settings


def _learner(plan: dict[str, Any], settings: Settings, steps: int) -> Learner:
    """Make the learner for the plan's algorithm in this env."""
    algorithm, seed = plan["algorithm"], plan["seed"]
    if algorithm in _WHOLE_SCHEMES:
        return _WHOLE_SCHEMES[algorithm](settings, steps, seed)
    if algorithm in ON_POLICY:
        action = plan.get("action", DEFAULT_ACTION)
        return EndToEndLearner(algorithm, settings, steps, seed, action=action)
    if algorithm in OFF_POLICY:
        return OffPolicyLearner(algorithm, settings, steps, seed)
    if algorithm in REWARDED:
        return ReinforcementLearner(algorithm, settings, steps, seed, plan["reward"])
    if algorithm == "neural-loss" and settings.estimator in DRIVE_TRACKERS:
        return DriveLearner(settings, steps, seed)
    learner = SequentialLearner if settings.feedback == "pilot" else NeuralLearner
    return learner(settings, steps, seed)


@contextlib.contextmanager
def own_folder(folder: Path) -> Iterator[None]:
    """Create a folder and lock it against other trainings, for the length of a `with` block."""
    in_use = f"Another training is running in {folder}. Choose another --output"
    is_new = not folder.exists()
    try:
        with contextlib.ExitStack() as stack:
            with files.writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locks.exclusive(folder / ".training.lock", in_use))
            yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):  # a new folder is removed if it is still empty
                folder.rmdir()


def _check_earlier_run(folder: Path, resume: bool) -> None:
    """Refuse a folder whose earlier run would be overwritten, or that has none to resume."""
    if any(folder.glob(f"seed-*/{CHECKPOINT}")):
        raise ValueError(f"{folder} holds several runs. Pass --seeds, or another --output")
    if has_checkpoint(folder):
        if not resume:
            raise ValueError(f"{folder} already holds a run. Pass --resume, or another --output")
    elif (folder / POLICY).exists():
        remedy = "Leave out --resume, and choose" if resume else "Choose"
        raise ValueError(f"{folder} holds a policy but no checkpoint. {remedy} another --output")
    elif resume:
        raise ValueError(f"{folder} has no checkpoint to resume. Leave out --resume")


def algorithm_for(algorithm: str, is_end_to_end: bool) -> str:
    """Check an algorithm's name, and return it in full.

    On an end-to-end env, "ppo" stands for "end-to-end-ppo", and likewise "sac" and "dqn". On any
    env, "recurrent-ppo" stands for "end-to-end-recurrent-ppo".
    """
    full = f"end-to-end-{algorithm}"
    if full in END_TO_END and (is_end_to_end or algorithm not in DEFAULT_STEPS):
        return full
    checks.choice("algorithm", algorithm, [*DEFAULT_STEPS, "recurrent-ppo"])
    if is_end_to_end and algorithm not in END_TO_END:
        raise ValueError(
            f"{algorithm} does not train on an end-to-end env. Use ppo, recurrent-ppo, sac or "
            "dqn, or name the ordinary env"
        )
    return algorithm


def action_for(algorithm: str, env: Any, action: str | None) -> str | None:
    """The form of action with which an algorithm trains, or None unless it is end to end.

    Args:
        algorithm: The algorithm's full name.
        env: The env as the user gave it. Its own form counts, unless that is the default.
        action: The form that the user asked for, if any.
    """
    if algorithm not in END_TO_END:
        if action is not None:
            raise ValueError("--action is for an EndToEnd/ env. Leave it out, or name such an env")
        return None
    if action is None and end_to_end_action(env) != DEFAULT_ACTION:
        action = end_to_end_action(env)
    needed = OFF_POLICY.get(algorithm)
    chosen = checks.choice("action", action or needed or DEFAULT_ACTION, ACTION_FORMS)
    if needed and chosen != needed:
        raise ValueError(
            f"{algorithm} cannot take {chosen} actions. Use --action {needed} (action='{needed}')"
        )
    return chosen


def checked_run(
    algorithm: str, env: Any, steps: int | None, reward: str | None
) -> tuple[str, Settings, int]:
    """Check the arguments of `train`, and fill in their defaults.

    Returns:
        The algorithm's full name, the settings of the env in which it trains, and its env steps.
    """
    ordinary_form = end_to_end_settings(env)  # None unless `env` is an end-to-end env
    algorithm = algorithm_for(algorithm, ordinary_form is not None)
    steps = checks.whole("steps", DEFAULT_STEPS[algorithm] if steps is None else steps, 1, 10**12)
    if algorithm not in REWARDED and reward is not None:
        source = "the env's reward" if algorithm in END_TO_END else "the simulator's gradient"
        raise ValueError(f"{algorithm} learns from {source}. Leave out --reward")
    settings = ordinary_form or training_default(env, usual_drives(algorithm))
    if settings.family.measures == "windows":  # the prediction env
        raise ValueError(f"{algorithm} {NOT_FOR_PREDICTION}")
    if settings.family.shares_pilots:
        raise ValueError(
            f"{algorithm} learns one user's pilots, and a cell's are shared. Train with --env "
            f"{settings.family.one_user} --num-beams {part_of_one_user(settings).num_beams}, and "
            "name that policy as an agent in the cell, where each user then gets a copy"
        )
    settings = _training_settings(algorithm, settings)
    warn_if_held_out(settings.recording)
    return algorithm, settings, steps


def train(
    algorithm: str,
    env: Any = "BeamTracking-v0",
    *,
    output: files.PathLike,
    steps: int | None = None,
    seed: int = 0,
    resume: bool = False,
    reward: str | None = None,
    action: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_validation: Callable[[dict[str, Any]], None] | None = None,
    command: str | None = None,
) -> Path:
    """Train a network, and store it as a file that works wherever an agent's name does.

    The policy and a checkpoint are rewritten every half minute and on Ctrl-C. A folder takes one
    training at a time.

    Args:
        algorithm: "ppo", "sac" or "dqn" learn the pilots by reinforcement, and "neural" or
            "neural-loss" through the simulator's gradient. "recurrent" and "hybrid" also learn the
            data beam. On an end-to-end env, the algorithms are "ppo", "recurrent-ppo", "sac" and
            "dqn". With "end-to-end-" before their names they take an ordinary env, and train on its
            end-to-end form. With `variable_pilots`, all these RL algorithms also learn how many
            pilots to send. The others train, and later play, with all `num_beams`.
        env: The env to train on, its id or its settings. An id stands for the env on the shipped
            training drives, if it plays drives.
        output: The folder that receives policy.npz, checkpoint.pt, curve.csv and curve.png.
        steps: How many env steps to train for. By default it is the algorithm's usual number, from
            150,000 to 3,000,000.
        seed: The seed of the first weights and of the training episodes.
        resume: Whether to continue from the checkpoint in `output`.
        reward: The reward for "ppo", "sac" or "dqn" on an ordinary env, by its name in
            `make_learnable`. By default it is chosen to suit the env.
        action: The form of an end-to-end env's action: "multi-discrete", "box" or "discrete". By
            default it is "box" for "sac", "discrete" for "dqn", and otherwise the env's own.
        progress: A function that is called about once a second, with the steps done and the total.
        on_validation: A function that is called with each new point of the learning curve, a
            dictionary with its `steps` and its metrics.
        command: The command line to record in the policy's file.

    Returns:
        The path of policy.npz.

    Raises:
        ValueError: If the algorithm cannot train on this env, or `output` holds another run.

    Example:
        >>> import agents
        >>> from agents.learning import train
        >>> path = train("ppo", "BeamTracking-v0", output="ppo", steps=100_000)  # doctest: +SKIP
        >>> agent = agents.make(path, "BeamTracking-v0")  # doctest: +SKIP
    """
    seed = checks.whole("seed", seed, 0, 2**31)
    folder = Path(output)
    algorithm, settings, steps = checked_run(algorithm, env, steps, reward)
    plan = plan_of(algorithm, seed, settings, reward, action_for(algorithm, env, action))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # these networks are too small to gain from more
    torch.set_flush_denormal(True)  # tiny probabilities would slow every product
    try:
        # Learners make variations of the user's env, which must not repeat its warnings.
        with own_folder(folder), muted():
            _check_earlier_run(folder, resume)
            training = _Training(_learner(plan, settings, steps), folder, plan, command)
            if resume:
                training.resume()
                training.mark_policy()  # a finished run may now be given more steps
            _loop(
                training,
                progress or (lambda done, total: None),
                on_validation or (lambda point: None),
            )
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
    return folder / POLICY


def _loop(
    training: _Training, progress: Callable[[int, int], None], on_validation: Callable[[Any], None]
) -> None:
    """Advance the learner to its last step, and validate and save it along the way."""
    learner = training.learner
    saved_at = time.monotonic()
    total = learner.total_steps
    try:
        if learner.steps == 0 and not training.history["curve"]:
            on_validation(training.validate())
        while learner.steps < total:
            stage = learner.steps * _VALIDATIONS // total  # a validation ends each stage
            start = time.monotonic()
            learner.advance()
            training.history["seconds"] += time.monotonic() - start
            progress(min(learner.steps, total), total)
            if learner.steps * _VALIDATIONS // total > stage:
                on_validation(training.validate())
            if time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                training.save()
                saved_at = time.monotonic()
    except KeyboardInterrupt:
        training.save()
        raise
    training.save()
