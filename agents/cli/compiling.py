"""The command `compile`, which fills the cache of compiled Numba kernels ahead of time."""

from typing import Annotated

from typer import Option

from agents.benchmark.running.contestant import split_list
from agents.benchmark.running.evaluation import Run
from agents.benchmark.running.rehearsal import rehearse
from agents.cli import printing
from beam_env._kernels import cache
from beam_env.common import files
from beam_env.envs import FAMILIES, family_named

_LARGEST_KERNEL_BYTES = 2**20  # the cache must have at least this much room left


def compile_kernels(
    env: Annotated[
        str | None, Option(help="The envs to compile for, such as scene,handset (default: all)")
    ] = None,
    jobs: Annotated[
        int, Option(help="The number of worker processes, or -1 for one per core")
    ] = -1,
) -> None:
    """Compile the numerical code now, so that later runs start at once."""
    kinds = [family_named(name).name for name in split_list(env or "")] or list(FAMILIES)
    folder = cache.writable_folder()
    if folder is None:
        raise OSError("No cache folder is writable. Set NUMBA_CACHE_DIR to one that is")
    files.try_writing(folder, _LARGEST_KERNEL_BYTES)
    with printing.progress_bar("Trying every env and agent") as progress:
        rehearse(kinds, Run(jobs=jobs).jobs, progress)  # `Run` checks the number of jobs
    # The cache silently drops a kernel for which the disk has no room, so check for room again.
    files.try_writing(folder, _LARGEST_KERNEL_BYTES)
    print(f"The kernels are in {folder}")
