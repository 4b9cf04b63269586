"""A user's fitted model or PyTorch module as a predictor.

A model is called on a batch of two or more windows. It gets the `inputs` of `prediction_data`,
either in their own shape or as flat rows, and returns what `contract.py` allows. Which of the two
it takes is settled once, on a few windows, before any is scored. A model can also state it, with
the attribute `beam_inputs = "windows"` or `"flat"`.
"""

from typing import Any

import numpy as np

from agents.prediction import contract
from agents.prediction.adapters import adapter_for, count_parameters
from agents.prediction.base import Forecaster, Observed
from agents.prediction.policies import PolicyPredictor, is_policy
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import as_inputs, losses_db, windows_of

_LAYOUTS = ("windows", "flat")
_TRIAL_SIZES = (5, 7, 11, 13, 17, 19, 23)  # more of them than a window and a result have axes
_RESULT = "The model's result"
_TAKES_BOTH_SHAPES = (
    "takes inputs of the shape (windows, history, Set B) and flat rows, and scores them differently"
)
_SAY_WHICH = (
    "Say which it was trained on: set `model.beam_inputs = 'windows'` or "
    "`model.beam_inputs = 'flat'`"
)
_FAR_BETTER_DB = 3.0


class FittedModel(Forecaster):
    """Calls a model on batches of windows, in the shape that it takes."""

    def __init__(self, env: Any, model: Any) -> None:
        super().__init__(env)
        self.num_parameters = count_parameters(model)
        self._adapter = adapter_for(model, self.settings.num_angles)
        self._outputs: Any = _stated(model, "beam_outputs", contract.OUTPUTS)
        if self._adapter.gives_scores:
            self._outputs = "scores"
        self._trial = self._trial_windows()
        trial = as_inputs({name: self._trial[name] for name in self._spaces})
        self._window_shape, scores = self._settle(trial, self._possible_shapes(model, trial))
        if self._outputs is None and contract.could_be_rankings(scores):
            raise ValueError(
                f"{_RESULT} holds each beam's number once, so it may be a ranking, as argsort "
                "gives, or scores. Set `model.beam_outputs = 'beams'` if it lists the beams from "
                "0 with the best first, and `model.beam_outputs = 'scores'` if not"
            )

    def scores(self, observed: Observed) -> Array:
        return self._scores(as_inputs(observed), self._window_shape)

    def _scores(self, inputs: Array, window_shape: tuple[int, ...]) -> Array:
        if len(inputs) == 1:  # many models squeeze away the axis of a batch of one
            return self._scores(inputs.repeat(2, 0), window_shape)[:1]
        return self._checked(self._result(inputs, window_shape), len(inputs))

    def _result(self, inputs: Array, window_shape: tuple[int, ...]) -> Any:
        return self._adapter(inputs.reshape(-1, *window_shape).copy())  # it may edit its inputs

    def _checked(self, result: Any, num_windows: int) -> Array:
        shape = (num_windows, *self.settings.action_shape)
        return contract.as_scores(_RESULT, result, shape, self._outputs)

    def _trial_windows(self) -> dict[str, Array]:
        """The first windows of a few drives, which give no window's future away.

        No other axis is as long as theirs, so that a result cannot fit the contract by chance.
        """
        settings = self.settings
        instants, num_beams = settings.action_shape
        lengths = {settings.own.history, settings.num_beams, instants, num_beams}
        count = next(size for size in _TRIAL_SIZES if size not in lengths)
        names = [*self._spaces, "targets"]
        firsts = []
        for drive in range(min(count, len(settings.recording))):
            windows = windows_of(settings, [drive])
            firsts.append({name: windows[name][0].copy() for name in names})
        chosen = [firsts[place % len(firsts)] for place in range(count)]
        return {name: np.stack([window[name] for window in chosen]) for name in names}

    def _possible_shapes(self, model: Any, trial: Array) -> list[tuple[int, ...]]:
        """The shapes in which the model may take a window, with the window's own first."""
        by_layout = dict(zip(_LAYOUTS, (trial.shape[1:], (trial[0].size,)), strict=True))
        if layout := _stated(model, "beam_inputs", _LAYOUTS):
            return [by_layout[layout]]
        shapes = list(dict.fromkeys(by_layout.values()))
        return list(filter(self._adapter.expects, shapes)) or shapes

    def _settle(self, trial: Array, shapes: list[tuple[int, ...]]) -> tuple[tuple[int, ...], Array]:
        """The one shape that the model takes, and its scores for the trial."""
        working = self._working(trial, shapes)
        if len(working) == 2:
            # A recurrent layer takes flat rows for one long sequence, and so mixes the windows.
            sound = [each for each in working if self._scores_each_alone(trial, *each)]
            if len(sound) == 2 and contract.differing_windows(sound[0][1], sound[1][1]).any():
                self._note_two_meanings(sound[0][1], sound[1][1])
            working = sound or working
        return working[0]

    def _note_two_meanings(self, of_windows: Array, of_flat_rows: Array) -> None:
        """The model takes both shapes, and scores them differently. It gets whole windows.

        It is refused where that is probably not what its author meant: if a window has one report,
        so that the model works along an axis of length one, or if flat rows serve it far better.
        """
        own_loss, flat_loss = (
            losses_db(self._trial["targets"], scores.argmax(2, keepdims=True)).mean()
            for scores in (of_windows, of_flat_rows)
        )
        if self.settings.own.history == 1 or flat_loss < own_loss - _FAR_BETTER_DB:
            raise ValueError(f"The model {_TAKES_BOTH_SHAPES}. {_SAY_WHICH}")
        self.caveats += (f"it {_TAKES_BOTH_SHAPES}, and was scored on the former. {_SAY_WHICH}",)

    def _working(
        self, trial: Array, shapes: list[tuple[int, ...]]
    ) -> list[tuple[tuple[int, ...], Array]]:
        """The shapes for which the model keeps the contract, each with its scores."""
        working, crashes, breaches = [], [], []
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
        try:
            alone = np.concatenate([self._scores(window[None], shape) for window in trial])
        except Exception:  # as above: the shape has then only worked for the trial's size
            return False
        return not contract.differing_windows(scores, alone).any()


def _stated(model: Any, attribute: str, choices: tuple[str, ...]) -> str | None:
    value = getattr(model, attribute, None)
    return None if value is None else checks.choice(f"value of {attribute}", value, choices)


def predictor_from(env: Any, model: Any) -> FittedModel | PolicyPredictor:
    """A user's model as an agent of the prediction env."""
    return PolicyPredictor(env, model) if is_policy(model) else FittedModel(env, model)
