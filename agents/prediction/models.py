"""A user's fitted model or PyTorch module as a predictor.

A window is one input of the prediction env; `base.py` defines the terms. A model is called on a
batch of two or more windows. It gets the `inputs` of `prediction_data` in one of two layouts: as
they are, such as (windows, history, Set B), or with each window as one flat row. It returns what
`contract.py` allows.

A model can state its layout, with the attribute `beam_inputs = "windows"` or `"flat"`. Otherwise
both are tried once, on a trial batch of a few windows, before any window is scored.

Set B is the beams whose powers the user reports, and Set A the codebook. A drive is one recorded
trajectory, and an instant is one of the moments that a window predicts.
"""

from functools import partial
from typing import Any

import numpy as np

from agents.prediction import contract
from agents.prediction.adapters import adapter_for, count_parameters
from agents.prediction.base import Forecaster, Observed
from agents.prediction.flops import count_flops
from agents.prediction.policies import PolicyPredictor, is_policy
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import as_inputs, losses_db, windows_of

_LAYOUTS = ("windows", "flat")
# The trial batch takes the first of these sizes that no other axis has. They are primes, so that no
# product of two axes can equal them either.
_TRIAL_SIZES = (5, 7, 11, 13, 17, 19, 23)
_RESULT = "The model's result"
_TAKES_BOTH_SHAPES = (
    "takes inputs of the shape (windows, history, Set B) and flat rows, and scores them differently"
)
_SAY_WHICH = (
    "Say which it was trained on: set `model.beam_inputs = 'windows'` or "
    "`model.beam_inputs = 'flat'`"
)
_FAR_BETTER_DB = 3.0  # a model that loses this much less on flat rows was probably trained on them


class FittedModel(Forecaster):
    """A predictor that calls a user's model on batches of windows, in the layout that it takes.

    Args:
        env: The prediction env, its id or its settings.
        model: A PyTorch module, a scikit-learn estimator, or any object with `predict(inputs)`.

    Raises:
        ValueError: If the model's result breaks the contract, or could mean two things.
    """

    def __init__(self, env: Any, model: Any) -> None:
        super().__init__(env)
        self.num_parameters = count_parameters(model)
        # `num_beams` counts the measured beams (Set B), and `num_angles` the codewords (Set A).
        self._adapter = adapter_for(model, self.settings.num_angles)
        self.beam_outputs: Any = _stated(model, "beam_outputs", contract.OUTPUTS)
        if self._adapter.gives_scores:
            self.beam_outputs = "scores"
        self._trial = self._trial_windows()
        # `_spaces` names the env's observations, and `as_inputs` joins them into one array.
        trial = as_inputs({name: self._trial[name] for name in self._spaces})
        self._window_shape, scores = self._settle(trial, self._possible_shapes(model, trial))
        if self.beam_outputs is None and contract.could_be_rankings(scores):
            raise ValueError(
                f"{_RESULT} holds each beam's number once, so it may be a ranking, as argsort "
                "gives, or scores. Set `model.beam_outputs = 'beams'` if it lists the beams from "
                "0 with the best first, and `model.beam_outputs = 'scores'` if not"
            )
        call = partial(self._result, trial, self._window_shape)
        self.num_flops = count_flops(model, call, len(trial))

    def scores(self, observed: Observed) -> Array:
        """The scores, (windows, instants, Set A), for a batch of observations by name."""
        return self._scores(as_inputs(observed), self._window_shape)

    def _scores(self, inputs: Array, window_shape: tuple[int, ...]) -> Array:
        """The model's checked scores, when each window is given the shape `window_shape`."""
        if len(inputs) == 1:  # many models squeeze away the axis of a batch of one
            return self._scores(inputs.repeat(2, 0), window_shape)[:1]
        return self._checked(self._result(inputs, window_shape), len(inputs))

    def _result(self, inputs: Array, window_shape: tuple[int, ...]) -> Any:
        """The model's unchecked result for `inputs`, with each window in `window_shape`."""
        return self._adapter(inputs.reshape(-1, *window_shape).copy())  # it may edit its inputs

    def _checked(self, result: Any, num_windows: int) -> Array:
        """Check the model's result, and convert it to scores (windows, instants, beams)."""
        shape = (num_windows, *self.settings.action_shape)
        return contract.as_scores(_RESULT, result, shape, self.beam_outputs)

    def _trial_windows(self) -> dict[str, Array]:
        """The trial batch: the first window of each of a few drives, with its targets.

        Windows of different drives cannot show each other's future. The batch's size differs from
        that of every other axis, so that a result cannot have the right shape by chance.
        """
        settings = self.settings
        instants, num_codewords = settings.action_shape
        lengths = {settings.history, settings.num_beams, instants, num_codewords}
        count = next(size for size in _TRIAL_SIZES if size not in lengths)
        # `_spaces` names the observations. The targets are the true dB, (instants, Set A).
        names = [*self._spaces, "targets"]
        firsts = []
        for drive in range(min(count, len(settings.recording))):
            windows = windows_of(settings, [drive])
            firsts.append({name: windows[name][0].copy() for name in names})
        # With too few drives, their windows are repeated.
        chosen = [firsts[place % len(firsts)] for place in range(count)]
        return {name: np.stack([window[name] for window in chosen]) for name in names}

    def _possible_shapes(self, model: Any, trial: Array) -> list[tuple[int, ...]]:
        """The shapes in which the model may take one window. The flat one comes last."""
        by_layout = {"windows": trial.shape[1:], "flat": (trial[0].size,)}
        if layout := _stated(model, "beam_inputs", _LAYOUTS):
            return [by_layout[layout]]
        shapes = list(dict.fromkeys(by_layout.values()))  # the two may be the same
        expected = [shape for shape in shapes if self._adapter.expects(shape)]
        return expected or shapes

    def _settle(self, trial: Array, shapes: list[tuple[int, ...]]) -> tuple[tuple[int, ...], Array]:
        """Choose the shape in which the model gets a window. Returns it with the trial's scores."""
        working = self._working(trial, shapes)
        if len(working) == 1:
            return working[0]
        # A recurrent layer reads flat rows as one long sequence, and so mixes the windows. A shape
        # with which that happens is not the one that was meant.
        unmixed = [each for each in working if self._scores_each_alone(trial, *each)]
        if len(unmixed) == 2:
            (_, of_windows), (_, of_flat_rows) = unmixed
            if contract.differing_windows(of_windows, of_flat_rows).any():
                self._note_two_meanings(of_windows, of_flat_rows)
        return (unmixed or working)[0]

    def _note_two_meanings(self, of_windows: Array, of_flat_rows: Array) -> None:
        """Deal with a model that takes both layouts, and gives different scores for them.

        It gets whole windows, and its results carry a caveat. It is refused where that is probably
        not what its author meant: if a window has only one report, so that the model would work
        along an axis of length one, or if it loses far less with flat rows.
        """
        own_loss, flat_loss = (
            losses_db(self._trial["targets"], scores.argmax(2, keepdims=True)).mean()
            for scores in (of_windows, of_flat_rows)
        )
        if self.settings.history == 1 or flat_loss < own_loss - _FAR_BETTER_DB:
            raise ValueError(f"The model {_TAKES_BOTH_SHAPES}. {_SAY_WHICH}")
        self.caveats += (f"it {_TAKES_BOTH_SHAPES}, and was scored on the former. {_SAY_WHICH}",)

    def _working(
        self, trial: Array, shapes: list[tuple[int, ...]]
    ) -> list[tuple[tuple[int, ...], Array]]:
        """The shapes for which the model keeps the contract, each with its scores."""
        working = []
        crashes = []  # errors that the model raised
        breaches = []  # errors about its result, which are the more helpful ones to show
        for shape in shapes:
            try:
                result = self._result(trial, shape)
            except Exception as error:  # a model can fail in any way on a shape that it never met
                crashes.append(error)
                continue
            try:
                working.append((shape, self._checked(result, len(trial))))
            except ValueError as error:
                breaches.append(error)
        if not working:
            raise (breaches + crashes)[0]
        return working

    def _scores_each_alone(self, trial: Array, shape: tuple[int, ...], scores: Array) -> bool:
        """Whether each of the trial's windows gets the same `scores` when it is scored alone."""
        try:
            alone = np.concatenate([self._scores(window[None], shape) for window in trial])
        except Exception:  # the shape worked only for a batch of the trial's size
            return False
        return not contract.differing_windows(scores, alone).any()


def _stated(model: Any, attribute: str, choices: tuple[str, ...]) -> str | None:
    """The value of one of the attributes by which a model states its layout, or None."""
    value = getattr(model, attribute, None)
    return None if value is None else checks.choice(f"value of {attribute}", value, choices)


def predictor_from(env: Any, model: Any) -> FittedModel | PolicyPredictor:
    """Make an agent of the prediction env from a user's model, whichever library it is from."""
    return PolicyPredictor(env, model) if is_policy(model) else FittedModel(env, model)
