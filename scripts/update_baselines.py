"""Run the baselines again, and store their results with the package.

python scripts/update_baselines.py [TASK ...]
"""

import json
import sys

from agents.benchmark import run_benchmark, suite
from agents.benchmark.suite_results import SHIPPED
from beam_env.common import files


def main(tasks: list[str]) -> None:
    for quick, file in (
        (True, SHIPPED / "suite1-test-quick.json"),
        (False, SHIPPED / "suite1-test-full.json"),
    ):
        command = "beam-env benchmark --rerun-baselines" + " --quick" * quick
        fresh = run_benchmark(
            quick=quick,
            tasks=tasks or None,
            rerun_baselines=True,
            command=command,
            store="results/baselines",
        ).to_dict()
        every = files.read_json(file)["tasks"] | fresh["tasks"]
        fresh["tasks"] = {name: every[name] for name in suite.TASKS}
        with files.atomic(file) as scratch:
            scratch.write_text(json.dumps(fresh, separators=(",", ":")) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
