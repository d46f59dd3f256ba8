"""Simulation-based calibration of every model. docs/validation.md gives the method.

Name studies to run only those, as in `sbc.py recency joint:clustered --replicates 20`.
"""

import argparse
import json
import sys
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import _sbc_replicate as simulation
import pandas as pd
from _common import RUNNER, show
from _sbc_designs import DESIGNS
from _sbc_ranks import LEVELS, coverage, least_covered, uniformity

from hivmodels.inference.workers import run_tasks

SIGNIFICANT = 0.01
SURVEY_MODELS = ("recency", "catalytic", "ccmpp", "two_surveys", "joint")
WRONG = ("recency:counted_twice", "recency:clusters_ignored")
STUDIES = (*DESIGNS, *(f"{name}:clustered" for name in SURVEY_MODELS), *WRONG)
# Enough for ranks. Only the fits that keep the default settings say anything of the diagnostics.
_SHORT_RUN = {"chains": 2, "tune": 400, "draws": 400}


def run(study: str, replicates: int, full: int, folder: Path | None) -> list[dict[str, Any]]:
    """The first `full` replicates keep the default sampler."""
    name, _, fieldwork = study.partition(":")
    one = partial(simulation.replicate, DESIGNS[name](), getattr(simulation, fieldwork or "as_modelled"))
    path = folder and folder / f"{study.replace(':', '-')}.jsonl"
    done = dict(map(json.loads, path.read_text().splitlines())) if path and path.exists() else {}
    tasks = {
        str(i): partial(one, [zlib.crc32(study.encode()), i], {} if i < full and not fieldwork else _SHORT_RUN)
        for i in range(replicates)
        if str(i) not in done
    }
    for number, result in run_tasks(tasks, **RUNNER):
        if isinstance(result, Exception):
            raise RuntimeError(f"Replicate {number} of {study} failed.") from result
        done[number] = result
        if path:
            with path.open("a") as saved:
                print(json.dumps([number, result]), file=saved)
    return [done[str(i)] for i in range(replicates)]


def summary(study: str, results: list[dict[str, Any]]) -> tuple[dict[str, Any], bool]:
    """A row of the table, and whether the study came out as it should."""
    fits = [result for result in results if "ranks" in result]
    ranks = pd.DataFrame([fit["ranks"] for fit in fits])
    is_headline = ranks.columns.str.startswith(simulation.HEADLINE)
    tests, headlines = uniformity(ranks), ranks.loc[:, is_headline]
    passed = [fit["passed"] for fit in fits if not fit["short"]]
    row = {
        "Study": study,
        "Fits": f"{len(fits)} of {len(results)}",
        "Quantities": ranks.shape[1],
        "Adjusted p": f"{tests.iloc[0]:.2g}",
        "Least uniform": ", ".join(tests.index[0]),
        "Parameters covered, %": _covered(ranks.loc[:, ~is_headline].drop(columns="log-likelihood", errors="ignore")),
        "Headlines covered, %": _covered(headlines),
        "Passed": f"{sum(passed)} of {len(passed)}" if passed else "",
        "CPU-s a fit": f"{pd.Series([fit['seconds'] for fit in fits]).median():.1f}",
    }
    chance = tests.iloc[0]
    if ":cluster" in study:
        # Effective counts err towards wide intervals, so the ranks need not be uniform. Only narrow ones are a fault.
        quantity, share, chance = least_covered(headlines)
        row["Least covered at 95%"] = f"{quantity.removeprefix(simulation.HEADLINE)}: {share:.0%}, p {chance:.2g}"
    return row, (chance < SIGNIFICANT) == (study in WRONG)


def _covered(ranks: pd.DataFrame) -> str:
    return " / ".join("{:.0f}±{:.0f}".format(*(100 * x for x in coverage(ranks, level))) for level in LEVELS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of: {', '.join(STUDIES)}")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--full", type=int, default=sys.maxsize, help="shorten the chains after this many replicates")
    parser.add_argument("--resume", type=Path, help="a folder that keeps each replicate; empty it if a model changes")
    arguments = parser.parse_args()
    if strangers := set(arguments.studies) - set(STUDIES):
        parser.error(f"no such study: {', '.join(sorted(strangers))}. Choose from {', '.join(STUDIES)}.")
    if arguments.replicates < 2:
        parser.error("give at least two replicates.")
    if arguments.resume:
        arguments.resume.mkdir(parents=True, exist_ok=True)
    rows = {
        study: summary(study, run(study, arguments.replicates, arguments.full, arguments.resume))
        for study in arguments.studies or STUDIES
    }
    table = pd.DataFrame([row for row, _ in rows.values()]).fillna("")
    show("Coverage at 50 / 80 / 95%, with standard errors", table)
    if failed := [study for study, (_, as_expected) in rows.items() if not as_expected]:
        sys.exit(f"Not as expected: {', '.join(failed)}")


if __name__ == "__main__":
    main()
