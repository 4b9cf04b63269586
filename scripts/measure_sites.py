"""Measure what the agent `mapped` gains from its two aids, and what it loses when they are wrong.

The aids are a survey, which holds the beam powers and positions of earlier drives past the same
base station (site), and fixes, which are noisy estimates of the user's position. The score is the
agent's rate as a share of the rate of an oracle that knows the best beam.

The script prints the table of docs/how-to/use-a-survey.md, and draws its figure. Every case plays
the same six drives at each site. An interrupted run resumes with the same command.
"""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import agents
from agents.benchmark.results.ranking import lead
from agents.benchmark.results.result import Result
from agents.benchmark.running.contestant import Contestant
from agents.benchmark.suites import site_tasks
from agents.benchmark.suites.task import SEEDS
from agents.classical.site.mapped import Mapped
from agents.common import plotting
from agents.common.episodes import num_sequences
from beam_env.common.types import TWO_PI, Array
from beam_env.envs import make_env

SHARE = "rate_share"
SURVEY_SIZES = (0, 2, 4, 9, 18)  # in drives
FIX_ERRORS_M = (1, 3, 10, 30)  # standard deviations along each axis
WRONG_FIX_M = 30.0  # the constant offset of "shifted" fixes
# The standard deviations of the errors in a "noisy" survey's positions and powers.
SURVEY_ERROR_M = 1.0
SURVEY_ERROR_DB = 2.0
# The arrays of a survey that have an entry for each position.
_BY_POSITION = ("power", "position", "bs_position", "facing_azimuth", "sequence", "site")
# The styles of the two curves in each panel: with the other aid, and without it.
_LOOKS = (
    {"color": "#0072b2", "marker": "o", "linestyle": "-"},
    {"color": "#d55e00", "marker": "s", "linestyle": "--"},
)
Play = Callable[..., Result]  # plays one case; see `player`


class Misinformed(Mapped):
    """The agent `mapped`, with its survey and its fixes reduced or corrupted on the way in.

    Args:
        env: The env to play.
        seed: The agent's seed.
        drives: How many of the survey's drives to keep, counted from the last. 0 is no survey.
        survey: "true", "noisy" (with errors added) or "foreign" (that of another site).
        fixes: "true", "shifted" (by a constant offset in each drive) or "none".
        **options: The options of `mapped`.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        drives: int = SURVEY_SIZES[-1],
        survey: str = "true",
        fixes: str = "true",
        **options: Any,
    ) -> None:
        super().__init__(env, seed, **options)
        self._drives, self._survey, self._fixes = drives, survey, fixes

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        """Learn from only the survey's last `_drives` drives, or not at all if that is 0.

        A "foreign" survey is another site's, and a "noisy" one has errors in positions and powers.
        """
        if not self._drives:
            return
        site = int(survey["site"][0])
        if self._survey == "foreign":
            sites = np.unique(self.settings.recording.site).tolist()
            survey = make_env(self.settings).survey(sites[sites.index(site) - 1])
        # `sequence` holds the number of each position's drive.
        is_kept = np.isin(survey["sequence"], np.unique(survey["sequence"])[-self._drives :])
        kept = {**survey, **{key: survey[key][is_kept] for key in _BY_POSITION}}
        if self._survey == "noisy":
            rng = np.random.default_rng(site)
            errors_m = rng.normal(0, SURVEY_ERROR_M, kept["position"].shape) * [1, 1, 0]  # not in z
            errors_db = rng.normal(0, SURVEY_ERROR_DB, kept["power"].shape)
            kept["position"] = kept["position"] + errors_m
            kept["power"] = kept["power"] * 10 ** (errors_db / 10)
        super().learn_site(kept)

    def reset(self) -> None:
        """Start an episode, and draw the direction in which a wrong fix is displaced."""
        super().reset()
        bearing = self.rng.uniform(0, TWO_PI)
        self._shift = WRONG_FIX_M * np.array([np.cos(bearing), np.sin(bearing)])

    def act(self, prior: Any) -> Array:
        """Act on a dictionary with the `belief` and the `position`, a fix of x and y in metres."""
        if self._fixes == "none":
            return super().act(prior["belief"])
        shift = self._shift if self._fixes == "shifted" else np.zeros(2)
        return super().act(prior | {"position": prior["position"] + shift})


def player(arguments: argparse.Namespace) -> Play:
    """Return a function that plays one case on the benchmark's task `site-position`.

    That function takes the error of the fixes in metres, and the arguments of `Misinformed`.
    """
    task = site_tasks.tasks(arguments.split)["site-position"]
    tuned = next(row.options for row in task.baselines if row.label == "mapped")

    def play(
        error_m: float = 3, drives: int = 18, survey: str = "true", fixes: str = "true"
    ) -> Result:
        settings = task.settings().replace(position_error_m=error_m)
        options = tuned | {"drives": drives, "survey": survey, "fixes": fixes}
        return agents.evaluate(
            # `mapped` contains its own tracker, so the env runs without one.
            Contestant("mapped", Misinformed, options, scheme={"estimator": "none"}),
            settings,
            episodes=arguments.drives or num_sequences(settings),
            seed=SEEDS[arguments.split],
            jobs=arguments.jobs,
            store=arguments.store / f"{arguments.split}-{error_m}-{drives}-{survey}-{fixes}",
        ).results[0]

    return play


def print_wrong_aids(play: Play) -> None:
    """Print the score with each wrong aid, and its paired change from the matching control."""
    no_fixes, no_survey = {"fixes": "none"}, {"drives": 0}
    foreign, noisy, shifted = {"survey": "foreign"}, {"survey": "noisy"}, {"fixes": "shifted"}
    # Each case has its first three cells, the arguments of `play` with the wrong aid, and then
    # those of its control.
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "Another site's survey | None | No survey": (no_fixes | foreign, no_fixes | no_survey),
        "Another site's survey | Positions | No survey": (foreign, no_survey),
        "Positions that are 30 m off | None | No positions": (
            no_survey | shifted,
            no_fixes | no_survey,
        ),
        "Positions that are 30 m off | A survey | No positions": (shifted, no_fixes),
        "A survey that is 1 m and 2 dB off | None | An exact survey": (no_fixes | noisy, no_fixes),
        "A survey that is 1 m and 2 dB off | Positions | An exact survey": (noisy, {}),
    }
    print("| Faulty aid | Other aid | Compared with | Relative rate | Change |")
    print("|---|---|---|---|---|")
    for name, (wrong, control) in cases.items():
        result = play(**wrong)
        change, (low, high) = lead(result, play(**control), SHARE)
        print(
            f"| {name} | {result[SHARE]:.3f} | {change:+.3f} [{low:+.3f}, {high:+.3f}] |",
            flush=True,
        )


def figure_of(play: Play) -> Figure:
    """Plot the score against the size of the survey, and against the error of the fixes."""
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    curves = (
        (left, SURVEY_SIZES, "Position known to 3 m", lambda size: play(drives=size)),
        (left, SURVEY_SIZES, "No position", lambda size: play(drives=size, fixes="none")),
        (right, FIX_ERRORS_M, "Survey of 18 drives", lambda error: play(error)),
        (right, FIX_ERRORS_M, "No survey", lambda error: play(error, drives=0)),
    )
    for number, (axes, x, label, result_at) in enumerate(curves):
        shares, limits = zip(*(result_at(each).estimate(SHARE) for each in x), strict=True)
        print(label, dict(zip(x, np.round(shares, 3).tolist(), strict=True)), flush=True)
        plotting.curve(axes, x, shares, limits, label, **_LOOKS[number % 2])
        axes.legend(loc="lower center", ncols=2, frameon=False, fontsize="small")
        axes.grid(alpha=0.25, visible=True)
    left.set(xlabel="Drives in the survey", ylabel="Relative rate", xticks=SURVEY_SIZES)
    left.set_ylim(bottom=left.get_ylim()[0] - 0.03)
    right.set(xlabel="Error of the position estimate (m)", xscale="log")
    right.set_xticks(FIX_ERRORS_M, map(str, FIX_ERRORS_M))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--split", default="test", choices=SEEDS)
    parser.add_argument("--drives", type=int, help="play only this many drives, for a trial")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument(
        "--store", type=Path, default="results/sites", help="keeps finished episodes"
    )
    parser.add_argument("--output", type=Path, default="results/sites.png")
    arguments = parser.parse_args()
    play = player(arguments)
    print_wrong_aids(play)
    plotting.save(figure_of(play), arguments.output)


if __name__ == "__main__":
    main()
