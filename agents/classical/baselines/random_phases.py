"""The agent `random`, whose training beams are the floor that any method should beat."""

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Belief


@built_in(
    "random",
    needs_belief=False,
    shown_by_default={"on-grid": Role.COMPARED, "handset": Role.COMPARED, "cell": Role.COMPARED},
    plot_style=9,
)
class RandomPhases(Agent):
    """Sends uniformly random phases or codewords, drawn anew in every time slot.

    It ignores the observation, so it also plays envs that do not show the tracker's belief.
    """

    def design(self, priors: Array) -> Array:
        """Draw new beams, without regard to `priors` (paths, codewords)."""
        return self._draw()

    def act(self, prior: Array) -> Array:
        """Give a random action. Despite its name, `prior` may be any observation of the env."""
        if Belief.is_shown(self.settings):
            return super().act(prior)
        checks.shaped("observation", prior, self._observation_shape)
        design = self._draw()
        if self.settings.feedback == "pilot":  # the env takes one beam in each step
            design = design[:, :1]
        return self._as_action(design)

    def _draw(self) -> Array:
        """Uniform phases (antennas, pilots), or codewords' indices if the env measures powers."""
        return self._action_format.random_design(self.settings, self.rng)
