"""The options of `make_learnable` that decide what a learner sees, and how it states its beams."""

from dataclasses import dataclass

from beam_env.common import checks

ACTIONS = ("codewords", "cos-sin", "phases", "discrete", "spectrum")


@dataclass(frozen=True)
class Recipe:
    """How a learner sees the prior and states its beams. The defaults are the recommended ones.

    The prior is the tracker's probability for each direction of the user, before the pilots of a
    time slot are sent. A codeword is one narrow beam of the array's codebook. On ray-traced
    channels, the env's "drive" tracker keeps a larger prior, over the ray's power as well.

    Args:
        center: Whether to roll the prior's peak to the middle, and steer the action's beams back
            by as much. The task then looks the same at every angle.
        compress: Whether to enlarge small probabilities. A prior is then shown on a log scale,
            from about 0 at 1e-5 to 1 at 1. The drive tracker's is shown as fourth roots.
        action: How an action states each pilot beam. "codewords" is a complex weight for each
            codeword near the peak; where an env probes codewords, it is a score for each, and the
            best are probed. "spectrum" needs the drive tracker, and also weights a sparse set of
            codewords that covers all directions. The weighted sum gives the pilot's phases.
            "cos-sin" is a complex number for each antenna, and "phases" is each antenna's phase
            over π. "discrete" is a single integer, whose digits pick a codeword for each pilot.
        reach: How many codewords on each side of the peak an action can use.

    Example:
        >>> from beam_env.wrappers import Recipe
        >>> Recipe(action="discrete")
        Recipe(center=True, compress=True, action='discrete', reach=5)
    """

    center: bool = True
    compress: bool = True
    action: str = "codewords"
    reach: int = 5

    def __post_init__(self) -> None:
        checks.choice("action", self.action, ACTIONS)
        checks.whole("reach", self.reach, 0, checks.MAX_ANGLES)
