"""The bias of both methods of `TwoSurveys` on noise-free simulations, in five-year groups of women aged 15-49."""

import numpy as np
import pandas as pd
from _common import show

from hivmodels.models.two_surveys import incidence_by_mortality, incidence_by_survival
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence
from hivmodels.simulate.samples import age_bands, exact_table

FIRST = 2005
AGES = np.arange(15, 55, 5)
TRENDS = {"steady": 1.0, "rising": 1.5, "falling": 0.5}


def errors(epidemic: Epidemic, gap: float) -> dict[str, np.ndarray]:
    """Each method's relative error over all the ages that it reports, then in each age group."""
    years = (FIRST, FIRST + gap)

    def exact(indicator: str, when: float | tuple[float, float]) -> np.ndarray:
        return exact_table(epidemic, indicator, when, width=5).query("sex == 'female'")[indicator].to_numpy()

    surveys = *(exact("prevalence", year) for year in years), AGES, gap
    found = {
        "mortality": incidence_by_mortality(*surveys, exact("excess_mortality", years)),
        "survival": incidence_by_survival(*surveys),
    }
    if epidemic.art:
        coverage = exact("treated_share", years[0]), exact("treated_share", years[1])
        found["adjusted"] = incidence_by_survival(*surveys, treated_share=coverage)
    groups = len(found["survival"])
    at_risk, truth = (exact("population", years) * (1 - exact("prevalence", years)))[:groups], exact("incidence", years)
    return {
        method: np.append(table.incidence @ at_risk / (truth[:groups] @ at_risk), table.incidence / truth[:groups]) - 1
        for method, table in found.items()
    }


def scenario(pattern: str, change: float = 1.0, art_start: float | None = None) -> Epidemic:
    incidence = Incidence(pattern=pattern, change=change, change_year=FIRST)
    return Epidemic(incidence, art=art_start and Art(start=art_start), years=(FIRST, FIRST + 10), step=0.125)


def percent(error: float) -> str:
    return f"{round(100 * error):+d}"


rows = []
for pattern in ("constant", "young", "old"):
    for trend, change in TRENDS.items():
        row = {"Pattern": pattern, "Incidence": trend}
        for prefix, art_start in (("No ART", None), ("ART", FIRST)):
            found = errors(scenario(pattern, change, art_start), 5)
            row |= {f"{prefix}: {method}": percent(error[0]) for method, error in found.items()}
        rows.append(row)
show("Bias (%) at ages 15-44, with surveys five years apart", pd.DataFrame(rows))

rows = []
for gap in (1.5, 3, 5, 7, 10):
    for method, error in errors(scenario("young"), gap).items():
        labels = ["All", *(f"{start:g}-{end - 1:g}" for start, end in age_bands((15, 45)))]
        rows.append({"Gap": f"{gap:g}", "Method": method} | dict(zip(labels, map(percent, error), strict=False)))
show("Bias (%) by gap and age: young pattern, steady, no ART", pd.DataFrame(rows).fillna(""))

found = errors(scenario("young", art_start=FIRST - 10), 5)
show("Bias (%) once ART is established", pd.DataFrame([{name: percent(error[0]) for name, error in found.items()}]))
