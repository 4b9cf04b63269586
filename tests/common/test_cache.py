"""The disk cache of kernels, which are the functions that Numba compiles.

It must notice changed code, and cope with damaged files and read-only folders.
"""

import collections
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

import beam_env
from beam_env._kernels import cache, fingerprint

CODE = (
    "import numpy as np; from beam_env.channels.hardware import _errors; "
    "print(_errors(np.ones(1, np.uint64), 1, 1., 1.))"
)


def run(folder, **variables):
    """Call one kernel in a new process that starts in `folder`, and return what it prints."""
    clean = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return subprocess.check_output([sys.executable, "-c", CODE], cwd=folder, env=clean | variables)


@pytest.mark.slow
def test_only_a_change_in_what_a_kernel_uses_recompiles_it_and_nothing_need_be_writable(tmp_path):
    package = tmp_path / "beam_env"
    shutil.copytree(
        Path(beam_env.__file__).parent,
        package,
        ignore=shutil.ignore_patterns("__pycache__", "*.npz"),
    )
    before, draws = run(tmp_path), package / "numerics/draws.py"
    compiled = set(package.rglob("*.nbc"))
    draws.write_text(f"{draws.read_text()}\nUNUSED = 1\n".replace("Uniform on", "Even on"))
    assert run(tmp_path) == before and set(package.rglob("*.nbc")) == compiled != set()
    next(iter(compiled)).write_bytes(b"damaged")
    assert run(tmp_path) == before
    draws.write_text(draws.read_text().replace("16 * tti + purpose", "16 * tti + purpose + 1"))
    after = run(tmp_path)
    assert after != before
    for folder in list(package.rglob("__pycache__")):
        shutil.rmtree(folder)
        folder.touch()  # even root cannot make a folder where a file is
    assert run(tmp_path, HOME=str(draws), XDG_CACHE_HOME=str(draws)) == after


def test_the_order_of_a_records_fields_is_part_of_its_type():
    records = [collections.namedtuple("Pair", fields)(1.0, 2.0) for fields in ("a b", "b a")]
    first, second = (fingerprint.describe_type(numba.typeof((each, 0))) for each in records)
    assert first != second


@pytest.mark.slow
def test_a_kernel_whose_machine_code_is_damaged_is_compiled_again(tmp_path):
    expected = run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    (file,) = tmp_path.rglob("*.nbc")
    content = file.read_bytes()
    start = max(content.find(b"\x7fELF"), 0) + 64
    damaged = content[:start] + bytes(byte ^ 255 for byte in content[start : start + 300])
    file.write_bytes(damaged := damaged + content[len(damaged) :])
    assert run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == expected
    assert file.read_bytes() != damaged


def test_a_folder_that_refuses_is_asked_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` would try new names, as `os.access` calls the folder writable."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        assert len(attempts) == 1
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
        patch.setattr(Path, "open", refuse)
        assert not cache._is_writable(tmp_path)
    assert len(attempts) == 1 and cache._is_writable(tmp_path) and not list(tmp_path.iterdir())
