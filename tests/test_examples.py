import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_runs_and_its_fit_passes(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(script), run_name="__main__")["fit"].diagnostics.passed


def test_readme_python(tmp_path, monkeypatch):
    from hivmodels import Recency

    monkeypatch.chdir(tmp_path)
    for name, text in Recency.example().files().items():
        (tmp_path / name).write_text(text)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["fit"].diagnostics.passed
