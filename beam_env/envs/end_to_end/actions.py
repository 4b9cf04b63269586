"""The forms that an end-to-end action can take: `MultiDiscrete`, `Box` or `Discrete`.

A view (see `views/`) takes a *full action*, which is a vector of whole numbers that names the data
beam and places each reading. There are far too many of those for an algorithm that values each
action, and their entries are too loosely ordered for one that outputs real numbers. So the other
two forms choose from the view's *menu*: a short list of data beams, and one of layouts of the
readings. Each of their actions stands for one full action.
"""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.end_to_end.views.base import EndToEndView


def _whole_numbers(values: Array, options: Array | int, subject: str) -> Array:
    """Check that the values are whole numbers from 0 to under `options`, and return integers."""
    if not ((values >= 0) & (values < options) & (values == np.rint(values))).all():
        limit = np.asarray(options).tolist()
        raise ValueError(f"{subject} must be a whole number, from 0 to under {limit}")
    return values.astype(np.int64)


class ActionForm:
    """The action space of an end-to-end env, and the meaning of its elements.

    Args:
        view: The env's view.

    Attributes:
        name: The value of the env argument `action` that selects this form.
        space: The action space of one env.
        shape: The shape of one action.
        num_outputs: The size of the last layer of a network that chooses such actions.
    """

    name: ClassVar[str]
    space_class: ClassVar[type[spaces.Space]]
    space: Any
    shape: tuple[int, ...]
    num_outputs: int

    def __init__(self, view: EndToEndView) -> None:
        raise NotImplementedError

    def full(self, actions: Array) -> Array:
        """Turn actions (envs, *shape), or one action, into full actions (envs, entries).

        Raises:
            ValueError: If an action has a value that means nothing.
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> Any:
        """Draw one action uniformly."""
        raise NotImplementedError

    def checked(self, action: Any) -> Any:
        """Return one action with the space's type, or raise a `ValueError` if the env would."""
        values = checks.shaped("The action", action, self.shape)
        self.full(values)
        return values.astype(self.space.dtype)[()]


class FullActions(ActionForm):
    """The full actions themselves."""

    name = "multi-discrete"
    space_class = spaces.MultiDiscrete

    def __init__(self, view: EndToEndView) -> None:
        self.space = view.action_space
        self.shape = self.space.shape
        self.num_outputs = int(self.space.nvec.sum())

    def full(self, actions: Array) -> Array:
        """Check the actions, and return them as integers."""
        values = actions.reshape(-1, *self.shape)
        return _whole_numbers(values, self.space.nvec, "Each entry of the action")

    def sample(self, rng: np.random.Generator) -> Array:
        """Draw each entry uniformly."""
        return rng.integers(self.space.nvec)


class MenuActions(ActionForm):
    """A form that makes a few *picks* from the view's menu: the data beam, and then the layout.

    With `variable_pilots` the layout takes two picks, of which the first is the count.

    Attributes:
        menu: What there is to pick from.
        sizes: The number of options of each pick.
    """

    def __init__(self, view: EndToEndView) -> None:
        self.menu = view.menu()
        self.sizes = (len(self.menu.beams), *self.menu.layouts.shape[:-1])

    def _picks(self, actions: Array) -> tuple[Array, ...]:
        """Check the actions, and return an array (envs,) of indices for each pick."""
        raise NotImplementedError

    def action_of(self, picks: tuple[int, ...]) -> Any:
        """Return the action that makes these picks."""
        raise NotImplementedError

    def full(self, actions: Array) -> Array:
        """Look up the full actions in the menu."""
        beams, *layouts = self._picks(actions)
        return np.column_stack([self.menu.beams[beams], self.menu.layouts[tuple(layouts)]])

    def sample(self, rng: np.random.Generator) -> Any:
        """Make each pick uniformly."""
        return self.action_of(tuple(rng.integers(self.sizes)))


class BoxActions(MenuActions):
    """One number for each pick. Each option has an equal part of the range from -1 to 1."""

    name = "box"
    space_class = spaces.Box

    def __init__(self, view: EndToEndView) -> None:
        super().__init__(view)
        self.num_outputs = len(self.sizes)
        self.shape = (self.num_outputs,)
        self.space = spaces.Box(-1.0, 1.0, self.shape, np.float32)

    def _picks(self, actions: Array) -> tuple[Array, ...]:
        # In the space's own precision, so that an action means the same before and after a cast.
        values = checks.finite("The action", actions).clip(-1, 1).astype(np.float32)
        sizes = np.array(self.sizes)
        parts = ((values.reshape(-1, *self.shape) + 1) / 2 * sizes).astype(np.int64)
        return tuple(np.minimum(parts, sizes - 1).T)

    def action_of(self, picks: tuple[int, ...]) -> Array:
        """Return the middle of each pick's part."""
        return ((2 * np.array(picks) + 1) / self.sizes - 1).astype(np.float32)


class DiscreteActions(MenuActions):
    """One whole number for all picks, in which the last pick changes fastest."""

    name = "discrete"
    space_class = spaces.Discrete

    def __init__(self, view: EndToEndView) -> None:
        super().__init__(view)
        self.num_outputs = math.prod(self.sizes)
        self.shape = ()
        self.space = spaces.Discrete(self.num_outputs)

    def _picks(self, actions: Array) -> tuple[Array, ...]:
        numbers = _whole_numbers(actions.reshape(-1), self.num_outputs, "The action")
        return np.unravel_index(numbers, self.sizes)

    def action_of(self, picks: tuple[int, ...]) -> Any:
        """Return the number of this combination."""
        return np.ravel_multi_index(picks, self.sizes)


ACTION_FORMS = {form.name: form for form in (FullActions, BoxActions, DiscreteActions)}
DEFAULT_ACTION = FullActions.name


def make_action_form(action: str, view: EndToEndView) -> ActionForm:
    """Return the form that the env argument `action` names, for an env with this view."""
    return ACTION_FORMS[checks.choice("action", action, ACTION_FORMS)](view)


def action_of_space(space: spaces.Space) -> str:
    """Return the value of the argument `action` that gives an end-to-end env such a space."""
    return next(name for name, form in ACTION_FORMS.items() if isinstance(space, form.space_class))
