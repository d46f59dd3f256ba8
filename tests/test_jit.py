"""The cache of compiled code, as new processes meet it."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from hivmodels._jit import compiled
from rates import RATE

@compiled
def scaled(x):
    return RATE * x
"""
SCRIPT = "from kernel import scaled; print(scaled(2.0), sum(scaled.stats.cache_hits.values()))"
GRADIENT = """
import hivmodels as hm
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters

example = hm.Joint.example()
built = hm.Joint(example.tables["survey"], assay=example.spec["assay"]).build()
parameters = Parameters(built)
print(CompiledDensity(Density(parameters, built.logp()))(parameters.start(0))[1].tolist())
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "rates.py").write_text("RATE = 3.0")

    def result_and_hits(script=SCRIPT, **settings):
        environment = os.environ | {"HIVMODELS_CACHE": str(tmp_path / "cache")} | settings
        done = subprocess.run(
            [sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return result_and_hits


@pytest.mark.long
def test_code_is_reused_only_where_it_is_right(run, tmp_path):
    assert (run(), run()) == ("6.0 0", "6.0 1")
    assert run(NUMBA_CPU_NAME="generic") == "6.0 0"
    assert len(list((tmp_path / "cache").iterdir())) == 2
    for entry in (tmp_path / "cache").rglob("*.nb?"):
        entry.write_bytes(entry.read_bytes()[:-100])
        damaged_at = entry.stat().st_mtime
    assert (run(), run()) == ("6.0 0", "6.0 1")
    # As after a power cut: the file has its length, and one block of its machine code is zeros.
    (entry,) = (path for path in (tmp_path / "cache").rglob("*.nbc") if path.stat().st_mtime > damaged_at)
    code = entry.read_bytes()
    entry.write_bytes(code[:1024] + bytes(2048) + code[3072:])
    assert (run(), run()) == ("6.0 0", "6.0 1")
    (tmp_path / "rates.py").write_text("RATE = 4.0")
    assert run() == "8.0 0"


@pytest.mark.long
def test_new_code_and_cached_code_agree_to_the_last_digit(run):
    """Or else a computer's first fit would differ from its later ones under the same seed."""
    assert run(GRADIENT) == run(GRADIENT)


def test_code_is_compiled_where_nothing_can_be_written(run, tmp_path):
    # Permissions do not stop every user, but nobody can make a folder beneath a file.
    (tmp_path / "__pycache__").touch()
    blocked = str(tmp_path / "kernel.py" / "home")
    assert run(HIVMODELS_CACHE=blocked, HOME=blocked, XDG_CACHE_HOME=blocked) == "6.0 0"
