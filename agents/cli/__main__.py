"""Lets `python -m agents.cli` run the `beam-env` command."""

from agents.cli import main

main()
