import os
import shutil
import subprocess
import sys
from pathlib import Path

import beam_env

CODE = (
    "import numpy as np; from beam_env.channels.hardware import _errors; "
    "print(_errors(np.ones(1, np.uint64), 1, 1., 1.))"
)


def run(folder, **variables):
    clean = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return subprocess.check_output([sys.executable, "-c", CODE], cwd=folder, env=clean | variables)


def test_a_change_in_a_called_kernel_is_noticed_and_nothing_need_be_writable(tmp_path):
    package = tmp_path / "beam_env"
    shutil.copytree(
        Path(beam_env.__file__).parent,
        package,
        ignore=shutil.ignore_patterns("__pycache__", "*.npz"),
    )
    before, draws = run(tmp_path), package / "common/draws.py"
    assert list(package.rglob("*.nbi"))
    draws.write_text(draws.read_text().replace("16 * tti + purpose", "16 * tti + purpose + 1"))
    after = run(tmp_path)
    assert after != before
    for folder in list(package.rglob("__pycache__")):
        shutil.rmtree(folder)
        folder.touch()  # even root cannot make a folder where a file is
    assert run(tmp_path, HOME=str(draws), XDG_CACHE_HOME=str(draws)) == after
