"""What the benchmarks share. This module imports nothing heavy, so that imports can be timed."""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

ROOT = Path(__file__).resolve().parent.parent


class Stopwatch:
    """CPU seconds, over all threads, by phase. Unlike wall time, they hardly depend on how many cores are free."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.process_time()

    def lap(self, phase: str) -> None:
        now = time.process_time()
        self.seconds[phase] += now - self._last
        self._last = now

    @contextmanager
    def around(self, target: Any, function: str, before: str, during: str) -> Iterator[None]:
        """Ends the phase `before` when `target.function` is called, and `during` when it returns."""
        original = getattr(target, function)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            self.lap(before)
            result = original(*arguments, **keywords)
            self.lap(during)
            return result

        with patch.object(target, function, timed):
            yield


def import_libraries() -> dict[str, float]:
    watch = Stopwatch()
    for library in ("pymc", "nutpie", "arviz"):
        import_module(library)
    watch.lap("import")
    return watch.seconds


def timed_fit(model: Any, watch: Stopwatch, seed: int = 1, **sampler: Any) -> Any:
    """`compile` includes building the graph; `summarise` is everything after the last draw."""
    from hivmodels.inference.samplers import nutpie_sampler
    from hivmodels.results.fit import fit_quietly

    with watch.around(nutpie_sampler, "sample_density", "compile", "sample"):
        fit = fit_quietly(model, seed=seed, **sampler)
    watch.lap("summarise")
    return fit


def gradient_seconds(model: Any) -> float:
    """The best of twenty rounds. The call from Python adds about ten microseconds that sampling does not pay."""
    from hivmodels.inference.compiler.compiled import CompiledDensity
    from hivmodels.inference.compiler.density import Density, Parameters

    built = model.build()
    parameters = Parameters(built)
    density, watch, calls = CompiledDensity(Density(parameters, built.logp())), Stopwatch(), 20
    for round_ in range(20):
        for _ in range(calls):
            density(parameters.centre)
        watch.lap(str(round_))
    return min(watch.seconds.values()) / calls


def example(name: str) -> Any:
    """The model that `hivmodels demo NAME` fits, read from its files."""
    from hivmodels.models import model_class
    from hivmodels.spec import from_spec

    with tempfile.TemporaryDirectory() as folder:
        for file, text in model_class(name).example().files().items():
            (Path(folder) / file).write_text(text, encoding="utf-8")
        return from_spec(Path(folder) / "spec.toml")


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """A folder with the package as it was at that commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "hivmodels"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def in_new_process(function: Callable[..., Any], *arguments: Any, env: Mapping[str, str] | None = None) -> Any:
    """Calls a function of a benchmark, which returns a dict, and adds the process's `peak MB`."""
    call = json.dumps([function.__code__.co_filename, function.__name__, arguments])
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, call]
    done = subprocess.run(command, env={**os.environ, **one_thread, **(env or {})}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


class Table:
    """Prints a Markdown table a row at a time, so that a long run that is stopped has lost nothing."""

    def __init__(self, title: str, *columns: str) -> None:
        self._columns = columns
        print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)

    def add(self, row: Mapping[str, Any]) -> None:
        print(f"| {' | '.join(_cell(row.get(column, '')) for column in self._columns)} |", flush=True)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def _peak_megabytes() -> float | str:
    # Linux only. Unlike getrusage, this does not inherit the peak of the process that started this one.
    status = Path("/proc/self/status")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024 if status.exists() else "unknown"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    script, name, given = json.loads(sys.argv[1])
    print(json.dumps(runpy.run_path(script)[name](*given) | {"peak MB": _peak_megabytes()}))
