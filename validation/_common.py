"""What the studies share."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from hivmodels import Fit, FitWarning, Model
from hivmodels.inference.workers import run_tasks

ROOT = Path(__file__).resolve().parent.parent
Result = TypeVar("Result")

# Set by `make validate WORKERS=4` or `make validate SCHEDULER=ADDRESS`. By default, a process for each core.
RUNNER: dict[str, Any] = {
    "workers": int(os.environ.get("WORKERS") or 0) or None,
    "scheduler": os.environ.get("SCHEDULER") or None,
}


def replicates(study: Callable[[Any], Result], cases: Iterable[Any]) -> list[Result]:
    """`study(case)` for each case, such as a seed, in order. Each runs on one core of the batch runner.

    `study` must draw its random numbers from its case alone. A case that raises is printed and the rest go on;
    the study then stops, since a table without its hard cases would flatter the model.
    """

    def task(case: Any) -> Callable[[], Result]:
        def run() -> Result:
            with warnings.catch_warnings():
                # The studies count the fits that fail, from `fit.diagnostics`.
                warnings.simplefilter("ignore", FitWarning)
                return study(case)

        return run

    cases, results = list(cases), {}
    for position, outcome in run_tasks({i: task(case) for i, case in enumerate(cases)}, **RUNNER):
        results[position] = outcome
        if isinstance(outcome, Exception):
            print(f"Case {cases[position]!r:.80} failed: {outcome!r}", file=sys.stderr)
    if errors := [outcome for outcome in results.values() if isinstance(outcome, Exception)]:
        raise ExceptionGroup(f"{len(errors)} of {len(cases)} cases failed", errors)
    return [results[i] for i in range(len(cases))]


def fitted(models: Mapping[str, Model]) -> dict[str, Fit]:
    """Each model's fit with seed 1."""
    fits = replicates(lambda model: model.fit(seed=1, progress=False), models.values())
    return dict(zip(models, fits, strict=True))


def shared(path: str) -> Path:
    """A public data set or reference table. The study ends, saying why, where it is absent."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        print(f"Skipped: this study needs {found}, which is not distributed.")
        sys.exit(0)
    return found


def show(title: str, table: pd.DataFrame) -> None:
    """Prints a Markdown table, ready for the docs."""
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, row)) + " |" for row in rows), sep="\n", flush=True)
