"""Writes the tutorial's simulated survey, as a spreadsheet might export it, and prints its true incidence."""

from pathlib import Path

import numpy as np
import pandas as pd

from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people

FILES = Path(__file__).parent.parent / "files"
PEOPLE, CLUSTERS = 6000, 120


def with_biomarkers(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Made-up values on which `lag <= 1.5 and viral_load > 1000` gives the simulated recency result."""
    positive, recent = people.hiv == 1, people.recent.fillna(0) == 1
    suppressed = ~recent & (rng.random(len(people)) < 0.5)
    low_lag = recent | (suppressed & (rng.random(len(people)) < 0.1))
    lag = np.where(low_lag, rng.uniform(0.1, 1.45, len(people)), rng.uniform(1.55, 6, len(people)))
    viral_load = np.where(suppressed, "<40", (10 ** rng.uniform(3.1, 5.8, len(people))).astype(int).astype(str))
    return people.join(pd.DataFrame({"lag": lag.round(2), "viral_load": viral_load})[positive])


def as_exported(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    result = people.hiv.map({1: "Positive", 0: "Negative"})
    columns = {
        "PSU": people.cluster,
        "Gender": people.sex.map({"male": 1, "female": 2}),
        "Age (years)": people.age,
        "Final result": result.mask(rng.random(len(people)) < 0.004, "Indeterminate"),
        "LAg ODn": people.lag,
        "VL (copies/ml)": people.viral_load,
        "Blood weight": rng.uniform(0.6, 1.4, CLUSTERS + 1).round(2)[people.cluster],
    }
    return pd.DataFrame(columns).sort_values("PSU", kind="stable")


if __name__ == "__main__":
    rng, epidemic = np.random.default_rng(0), SteadyEpidemic()
    people = draw_people(epidemic, rng, PEOPLE, ages=(15, 35), clusters=CLUSTERS, cluster_sd=0.2)
    table = as_exported(with_biomarkers(people, rng), rng).to_csv(sep=";", decimal=",", index=False)
    (FILES / "household_survey.csv").write_text(f"SIMULATED household survey: no real population\n\n{table}")
    epidemic.excess_mortality_table().to_csv(FILES / "excess_mortality.csv", index=False)
    print(epidemic.truth([(15, 35)], indicators=["incidence"]))
