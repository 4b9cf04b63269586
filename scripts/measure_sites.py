"""What `mapped` gains from a survey and from fixes, and what it loses when they are wrong.

Every row plays the same six drives at each site. After a kill, the same command resumes.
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
SURVEY_SIZES = (0, 2, 4, 9, 18)
FIX_ERRORS_M = (1, 3, 10, 30)
WRONG_FIX_M = 30.0
SURVEY_ERROR_M, SURVEY_ERROR_DB = 1.0, 2.0
_BY_POSITION = ("power", "position", "bs_position", "facing_azimuth", "sequence", "site")
Play = Callable[..., Result]


class Misinformed(Mapped):
    """survey: 'true', 'noisy' or 'foreign'. fixes: 'true', 'shifted' or 'none'."""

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
        if not self._drives:
            return
        site = int(survey["site"][0])
        if self._survey == "foreign":
            sites = np.unique(self.settings.recording.site).tolist()
            survey = make_env(self.settings).survey(sites[sites.index(site) - 1])
        is_kept = np.isin(survey["sequence"], np.unique(survey["sequence"])[-self._drives :])
        kept = {**survey, **{key: survey[key][is_kept] for key in _BY_POSITION}}
        if self._survey == "noisy":
            rng = np.random.default_rng(site)
            errors_m = rng.normal(0, SURVEY_ERROR_M, kept["position"].shape) * [1, 1, 0]
            errors_db = rng.normal(0, SURVEY_ERROR_DB, kept["power"].shape)
            kept["position"] = kept["position"] + errors_m
            kept["power"] = kept["power"] * 10 ** (errors_db / 10)
        super().learn_site(kept)

    def reset(self) -> None:
        super().reset()
        bearing = self.rng.uniform(0, TWO_PI)
        self._shift = WRONG_FIX_M * np.array([np.cos(bearing), np.sin(bearing)])

    def act(self, prior: Any) -> Array:
        if self._fixes == "none":
            return super().act(prior["belief"])
        shift = self._shift * (self._fixes == "shifted")
        return super().act(prior | {"position": prior["position"] + shift})


def player(given: argparse.Namespace) -> Play:
    task = site_tasks.tasks(given.split)["site-position"]
    tuned = next(row.options for row in task.baselines if row.label == "mapped")

    def play(
        error_m: float = 3, drives: int = 18, survey: str = "true", fixes: str = "true"
    ) -> Result:
        settings = task.settings().replace(position_error_m=error_m)
        options = tuned | {"drives": drives, "survey": survey, "fixes": fixes}
        return agents.evaluate(
            Contestant("mapped", Misinformed, options, scheme={"estimator": "none"}),
            settings,
            episodes=given.drives or num_sequences(settings),
            seed=SEEDS[given.split],
            jobs=given.jobs,
            store=given.store / f"{given.split}-{error_m}-{drives}-{survey}-{fixes}",
        ).results[0]

    return play


def print_wrong_aids(play: Play) -> None:
    no_fixes, no_survey = {"fixes": "none"}, {"drives": 0}
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "Another site's survey, against none": (
            no_fixes | {"survey": "foreign"},
            no_fixes | no_survey,
        ),
        "The same, with fixes": ({"survey": "foreign"}, no_survey),
        "Fixes 30 m off, against none": (no_survey | {"fixes": "shifted"}, no_fixes | no_survey),
        "The same, with a survey": ({"fixes": "shifted"}, no_fixes),
        "A survey 1 m and 2 dB off, against an exact one": (
            no_fixes | {"survey": "noisy"},
            no_fixes,
        ),
        "The same, with fixes ": ({"survey": "noisy"}, {}),
    }
    print("| What is wrong | Share | Change |\n|---|---|---|")
    for name, (wrong, other) in cases.items():
        result = play(**wrong)
        change, (low, high) = lead(result, play(**other), SHARE)
        print(
            f"| {name.strip()} | {result[SHARE]:.3f} | {change:+.3f} [{low:+.3f}, {high:+.3f}] |",
            flush=True,
        )


def figure_of(play: Play) -> Figure:
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    curves = (
        (left, SURVEY_SIZES, "With 3 m fixes", lambda size: play(drives=size)),
        (left, SURVEY_SIZES, "No fixes", lambda size: play(drives=size, fixes="none")),
        (right, FIX_ERRORS_M, "With a survey of 18", lambda error: play(error)),
        (right, FIX_ERRORS_M, "No survey", lambda error: play(error, drives=0)),
    )
    for number, (axes, x, label, result_at) in enumerate(curves):
        shares, limits = zip(*(result_at(each).estimate(SHARE) for each in x), strict=True)
        print(label, dict(zip(x, np.round(shares, 3).tolist(), strict=True)), flush=True)
        look = {"color": ("#0072b2", "#d55e00")[number % 2], "marker": "os"[number % 2]}
        plotting.curve(axes, x, shares, limits, label, linestyle=("-", "--")[number % 2], **look)
        axes.legend(loc="lower center", ncols=2, frameon=False, fontsize="small")
        axes.grid(alpha=0.25, visible=True)
    left.set(xlabel="Drives in the survey", ylabel="Share of the genie's rate", xticks=SURVEY_SIZES)
    left.set_ylim(bottom=left.get_ylim()[0] - 0.03)
    right.set(xlabel="Error of the fixes (m)", xscale="log")
    right.set_xticks(FIX_ERRORS_M, map(str, FIX_ERRORS_M))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test", choices=SEEDS)
    parser.add_argument("--drives", type=int, help="play only this many, for a trial")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--store", type=Path, default="results/sites", help="of finished pieces")
    parser.add_argument("--output", type=Path, default="results/sites.png")
    given = parser.parse_args()
    play = player(given)
    print_wrong_aids(play)
    plotting.save(figure_of(play), given.output)


if __name__ == "__main__":
    main()
