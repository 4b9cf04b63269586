"""The kernels, which are the functions that Numba compiles, still work if any one of Numba's
private names disappears.
"""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "beam_env/_kernels"
# Numba needs its own names, so each is lost by misspelling it in our files as they are loaded.
PROGRAM = """
import importlib.machinery, json, os, re, sys, warnings
import gymnasium, numba, numpy as np

numba.njit(lambda: 0)()  # once, and not in each fork
loader = importlib.machinery.SourceFileLoader
get_code = loader.get_code

def misspelt(self, module):
    if "_kernels" not in module:
        return get_code(self, module)
    return compile(re.sub(rf"\\b{name}\\b", name + "_", self.get_source(module)), self.path, "exec")

def work(values):
    blocks(values)[0] = blocks(values)[0] * decay(1.0) + 1

for name in sys.argv[2:]:
    if os.fork():
        os.wait()
        continue
    loader.get_code = misspelt
    os.environ["NUMBA_CACHE_DIR"] = os.path.join(sys.argv[1], name)
    with warnings.catch_warnings(record=True) as caught:
        from beam_env._kernels.blocks import blocks, padded
        from beam_env._kernels.jit import decay, kernel, rolled, zeros
        values = padded(np.arange(16))
        for _ in range(2):  # the second may come from the cache
            rolled(work)(values)
        if name in ("memset", "_empty_nd_impl"):
            values += kernel(lambda: zeros((16,)))()
    print(json.dumps([name, values.tolist(), [str(each.message) for each in caught]]), flush=True)
    os._exit(0)
"""
# The private names that have no leading underscore and are not imported, so no search finds them.
ATTRIBUTES = {"targetctx", "typingctx", "magic_tuple", "passes", "create_pipeline_tuning_options"}


def private_names():
    """Return the private Numba names that the files in `_kernels` use."""
    from numba.core import codegen, compiler, cpu, registry

    source = "".join(file.read_text("utf-8") for file in FOLDER.glob("*.py"))
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
    inside = [node for node in imports if re.match(r"numba\.(core|np)", node.module)]
    jit = registry.cpu_target.target_context.codegen()
    owners = jit, jit.create_library(""), codegen.JITCodeLibrary, compiler.CompileResult
    theirs = {x for owner in (*owners, cpu.CPUTargetOptions) for x in dir(owner)}
    theirs |= {"_getvalue", "_cache", "_numba_type_"}
    underscored = theirs & set(re.findall(r"\b_[a-z]\w+", source))
    imported = {each.name for node in inside for each in node.names} - {"config"}  # it is public
    return sorted(imported | underscored | ATTRIBUTES)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks for each name")
def test_no_private_name_is_indispensable(tmp_path):
    names = private_names()
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, tmp_path, "nothing", *names])
    results = {name: rest for name, *rest in map(json.loads, output.splitlines())}
    assert list(results) == ["nothing", *names] and len(names) > 30
    for name, (values, _) in results.items():
        np.testing.assert_allclose(
            values, (np.arange(16) / np.e + 1) / np.e + 1, 1e-6, err_msg=name
        )
    assert results["nothing"][1] == []
    for name, consequence in {
        "populate_array": "plain Python",
        "CPUDispatcher": "anew",
        "_rebuild": "anew",
        "_empty_nd_impl": "longer",
        "_tm": "longer",
    }.items():
        (warning,) = results[name][1]
        assert name in warning and consequence in warning
