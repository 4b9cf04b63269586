"""The compile command."""

from typing import Annotated

from typer import Option

from agents.benchmark.running.contestant import split_list
from agents.benchmark.running.evaluation import Run
from agents.benchmark.running.rehearsal import rehearse
from agents.cli import printing
from beam_env._kernels import cache
from beam_env.common import files
from beam_env.envs import FAMILIES, family_named

_LARGEST_KERNEL_BYTES = 2**20


def compile_kernels(
    env: Annotated[str | None, Option(help="Such as scene,handset (default: all)")] = None,
    jobs: Annotated[int, Option(help="Worker processes; -1 is one per core")] = -1,
) -> None:
    """Compile the kernels now, so that later runs start at once."""
    kinds = [family_named(name).name for name in split_list(env or "")] or list(FAMILIES)
    if (folder := cache.writable_folder()) is None:
        raise OSError("No cache folder is writable. Set NUMBA_CACHE_DIR to one that is")
    files.try_writing(folder, _LARGEST_KERNEL_BYTES)
    with printing.progress_bar("Trying every env and agent") as progress:
        rehearse(kinds, Run(jobs=jobs).jobs, progress)
    files.try_writing(folder, _LARGEST_KERNEL_BYTES)  # a kernel that finds no room is just dropped
    print(f"The kernels are in {folder}")
