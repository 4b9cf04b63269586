"""Print the README's table of results, from the shipped ones or from a benchmark.json.

Usage: python scripts/headline_table.py [FILE]
"""

import sys

from agents.benchmark import Benchmark, headline, shipped, suites

if sys.argv[2:] or sys.argv[1:] in (["-h"], ["--help"]):
    sys.exit(__doc__)
file = sys.argv[1] if sys.argv[1:] else shipped.file_of(suites.DEFAULT, "test", quick=False)
try:
    print(headline.table(Benchmark.load(file).tasks))
except (OSError, ValueError) as error:
    sys.exit(f"Error: {error}")
