"""The page of the benchmark's tasks, from the records that define them."""

from agents.benchmark import suites
from agents.benchmark.suites.task import Task
from reference import env_pages, markup

# What each track, which is a group of tasks, is about.
_TRACKS = {
    "paper": "These tasks simulate their users, in [the paper's model](../models/paper.md).",
    "city": """These tasks replay ray-traced drives through [cities](../models/cities.md). They hold
        the number of pilots fixed, to isolate their design.""",
    "site": """These tasks add [a survey of the site, or estimates of the user's
        position](../how-to/use-a-survey.md), to the setting of `narrow`.""",
    "overhead": """In these tasks an agent chooses how many pilots to send in each time slot, and
        pays for each. They have the array and the SNR of `narrow`.""",
    "prediction": """These tasks [score a predictor](../how-to/score-a-predictor.md) of beams. The
        first four follow [the assumptions of TR 38.843](../models/tr38843.md).""",
}


def _episodes(task: Task) -> str:
    full, quick = (sum(map(len, task.passes(quick))) for quick in (False, True))
    plays = f", with {task.plays} plays of each drive" if task.plays > 1 else ""
    return f"{full:,}{plays}. A quick run has {quick:,}"


def _task(name: str, task: Task) -> list[str]:
    rows = [
        ("Arguments", markup.keywords(task.arguments) or "The env's defaults"),
        ("Ranked by", f"[`{task.metric}`](metrics.md)"),
        ("Episodes", _episodes(task)),
    ]
    if task.fitted_to:
        rows.append(("The tracker's model is fitted to", markup.literal(task.fitted_to)))
    for heading, is_extra in (("Baselines", False), ("Added by `--all-rows`", True)):
        if labels := [each.label for each in task.baselines if each.is_extra == is_extra]:
            rows.append((heading, markup.names(labels)))
    return [
        f"### `{name}`",
        f"{task.title}.",
        markup.table(("Env", env_pages.link(task.kind)), rows),
    ]


def page() -> list[str]:
    """Every task of the latest suite by track, and the names of the earlier suites' tasks."""
    blocks = [
        "# The benchmark's tasks",
        markup.paragraph(
            f"""A *task* is an env with fixed arguments, episodes and baselines. A *track* is a
            group of tasks, and a *suite* is a numbered edition of them all. This page lists suite
            {suites.LATEST} on its test split. [Results](../results.md) has the scores, and another
            page says how to [run the benchmark](../how-to/run-the-benchmark.md)."""
        ),
        markup.paragraph(
            """The baselines are [built-in agents](agents.md). A label such as `tabu+ours` stands
            for that agent's beams with the task's tracker, in place of the agent's own."""
        ),
    ]
    tasks = suites.SUITES[suites.LATEST].tasks()
    for track in dict.fromkeys(task.track for task in tasks.values()):
        blocks += [f"## The track `{track}`", markup.paragraph(_TRACKS[track])]
        for name, task in tasks.items():
            if task.track == track:
                blocks += _task(name, task)
    earlier = [
        (str(number), markup.names(suite.tasks()), markup.names(suite.splits))
        for number, suite in suites.SUITES.items()
        if number != suites.LATEST
    ]
    return [*blocks, "## Earlier suites", markup.table(("`--suite`", "Tasks", "Splits"), earlier)]
