"""The default tracker of the paper's envs, which picks the Bayes filter that suits the options.

With one path it is the paper's maximum a posteriori (MAP) filter, from `grid.py`, or the version in
`online.py` if the motion model has to be learned. With several paths it is successive interference
cancellation (SIC), from `cancellation.py`. The names "map" and "sic" mean the same.
"""

from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.cancellation import CancellationTracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.online import OnlineTracker


@register_tracker("map")
@register_tracker("sic")
class MapTracker(GridTracker):
    """The paper's Bayes filter; with several paths, successive cancellation.

    With one path, the estimate is the bin of the maximum a posteriori (MAP) probability.

    With several, successive interference cancellation (SIC) takes the paths in order of mean power,
    and treats those not yet found as Gaussian interference. It removes each found path with the
    minimum mean square error estimate of its gain, and keeps the `num_survivors` likeliest partial
    answers. Its estimate is the one that finds the most paths on average, and it relabels paths of
    equal power after they cross.

    It is the default for simulated users.
    """

    @classmethod
    def variant(cls, options: TrackerOptions) -> type[BatchTracker]:
        """Choose the class that runs: successive cancellation, online learning, or this filter."""
        # The paper's filter assumes one path of mean power 1, so any other power goes to SIC too.
        if options.path_powers != (1.0,):
            return CancellationTracker
        return OnlineTracker if options.learns_motion else cls
