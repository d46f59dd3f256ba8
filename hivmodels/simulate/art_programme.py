"""An ART programme in steps of about a day, with none of the model's yearly or monthly approximations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

_STEPS = 360
# Starts as a share of those becoming eligible: a backlog builds, is worked down, and then enrolment slackens.
_SCALE_UP = np.array([0, 0, 0, 0.1, 0.3, 0.7, 1.15, 1.1, 0.95, 0.85, 0.8])


@dataclass(frozen=True)
class Disease:
    """Yearly rates `moves[from, to]` and `deaths`; the share of the inflow entering each state; who may start."""

    moves: np.ndarray
    deaths: np.ndarray
    entry: np.ndarray
    eligible: np.ndarray

    @classmethod
    def waiting_list(cls, mortality: float) -> "Disease":
        return cls(np.zeros((1, 1)), np.array([mortality]), np.ones(1), np.ones(1, bool))


def run_programme(
    disease: Disease, inflow: np.ndarray, starts: np.ndarray, early_retention: float = 0.895, retention: float = 0.935
) -> pd.DataFrame:
    """Expected numbers: stocks at the start of each year, and flows over it. The last row has stocks only.

    Starts are spread evenly over a year, and drawn from the eligible states in proportion to their size.
    Patients leave ART at one steady rate for six months, and at another after that.
    """
    step, eligible = 1 / _STEPS, disease.eligible
    rates = disease.moves - np.diag(disease.moves.sum(axis=1) + disease.deaths)
    people, rows = np.zeros(len(eligible)), []
    for arriving, starting in zip(inflow, starts, strict=True):
        row = {"unmet_need": people @ eligible, "untreated": people.sum(), "starting_art": starting}
        person_years = np.zeros(len(eligible))
        for _ in range(_STEPS):
            person_years += people * step
            people = people + step * (people @ rates + arriving * disease.entry)
            if starting * step > people @ eligible:
                raise ValueError("More people start ART than are eligible.")
            if starting:
                people = people * (1 - eligible * starting * step / (people @ eligible))
        crossing = person_years @ (disease.moves * np.subtract.outer(1.0 * ~eligible, 1.0 * ~eligible)).sum(axis=1)
        row["becoming_eligible"] = crossing + arriving * disease.entry @ eligible
        rows.append(row | {"deaths_waiting": person_years @ (disease.deaths * eligible)})
    table = pd.DataFrame([*rows, {"unmet_need": people @ eligible, "untreated": people.sum()}])
    since = table.index.to_numpy()[:, None] - (np.arange(len(starts) * _STEPS) + 0.5) * step
    kept = early_retention ** (2 * np.clip(since, 0, 0.5)) * retention ** np.maximum(since - 0.5, 0)
    table["on_art"] = (kept * (since > 0)) @ np.repeat(starts * step, _STEPS)
    table["art_coverage"] = table.on_art / (table.on_art + table.unmet_need)
    return table.assign(enrolment_ratio=table.starting_art / table.becoming_eligible)


def draw_provinces(
    rng: np.random.Generator, names: Sequence[str], error: float = 0.05, retention_sd: float = 0.3
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """An `art` table for 2001-2011 whose every number has the relative `error`, and the truth behind it."""
    reports, truths = [], []
    for name in names:
        parameters = {
            "untreated_mortality": 0.27 * rng.lognormal(0, 0.1),
            "early_retention": expit(rng.normal(logit(0.895), 0.2)),
            "retention": expit(rng.normal(logit(0.935), retention_sd)),
        }
        mortality, early_retention, retention = parameters.values()
        inflow = rng.uniform(5_000, 30_000) * np.linspace(0.85, 1.1, len(_SCALE_UP))
        starts = inflow * _SCALE_UP * rng.uniform(0.8, 1)
        table = run_programme(Disease.waiting_list(mortality), inflow, starts, early_retention, retention)
        table.insert(0, "year", 2001 + table.index)
        counts = table[["becoming_eligible", "starting_art", "on_art"]]
        noisy = (counts * rng.lognormal(0, error, counts.shape)).round().astype("Int64")
        reports.append(pd.DataFrame({"site": name, "year": table.year}).join(noisy))
        by_year = table.drop(columns="untreated").rename(columns={"year": "year_start"})
        truths.append(by_year.melt("year_start", var_name="indicator", value_name="truth").dropna().assign(site=name))
        truths.append(pd.DataFrame({"indicator": list(parameters), "truth": list(parameters.values()), "site": name}))
    return pd.concat(reports, ignore_index=True), pd.concat(truths, ignore_index=True)
