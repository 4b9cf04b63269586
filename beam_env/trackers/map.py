"""The default of the paper's envs: the best Bayes filter that the options allow."""

from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.cancellation import CancellationTracker
from beam_env.trackers.grid import GridTracker
from beam_env.trackers.online import OnlineTracker


@register_tracker("map")
@register_tracker("sic")
class MapTracker(GridTracker):
    """The paper's Bayes filter; with several paths, successive cancellation."""

    @classmethod
    def variant(cls, options: TrackerOptions) -> type[BatchTracker]:
        if options.path_powers != (1.0,):
            return CancellationTracker
        return OnlineTracker if options.learns_motion else cls
