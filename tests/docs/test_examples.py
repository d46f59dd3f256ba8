import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A released example that has not changed since is run once.
SCRIPTS = {
    path.read_bytes(): path
    for pattern in ("tests/pinned/release_*/examples/*.py", "examples/*.py")
    for path in sorted(ROOT.glob(pattern))
}


@pytest.mark.long
@pytest.mark.parametrize("script", SCRIPTS.values(), ids=lambda path: path.relative_to(ROOT).as_posix())
def test_example_runs_and_its_fit_passes(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(script), run_name="__main__")["fit"].diagnostics.passed
