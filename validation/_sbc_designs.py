"""A small design for each model, with every prior and option at its default unless it is named here."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _sbc_replicate import Design
from scipy import stats

import hivmodels as hm
from hivmodels.models.art_access.graph import FIRST_STEP, STEP_FREEDOM
from hivmodels.simulate.art_programme import draw_provinces
from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.panel import Biomarkers, draw_panel

_ASSAY = {"mdri_days": 200, "mdri_rse": 0.05, "frr": 0.002, "frr_rse": 0.25}
_MORTALITY = pd.DataFrame({"age": range(15, 60), "excess_mortality": np.linspace(0.02, 0.12, 45)})
_INCIDENCE_IN_BANDS = "indicator == 'incidence' and age_end >= age_start + 5 and method != 'conventional'"


def _survey(ages: range, tested: int, recency: bool = False, **keys: Any) -> pd.DataFrame:
    rows = pd.DataFrame(product(ages, *keys.values()), columns=["age_min", *keys])
    rows = rows.assign(age_max=rows.age_min + ages.step - 1, tested=tested, positive=tested // 5)
    return rows.assign(recency_tested=rows.positive, recent=rows.positive // 20) if recency else rows


def recency() -> Design:
    tables = {"survey": _survey(range(15, 35, 2), 300, recency=True, sex=["female"]), "excess_mortality": _MORTALITY}
    return Design(hm.Recency, tables, _INCIDENCE_IN_BANDS, {"assay": _ASSAY})


def calibration() -> Design:
    panel = draw_panel(Biomarkers(), np.random.default_rng(0), subjects=150, treated=50, visits=1)
    # On the model's grid of days, so that every count is whole: a fraction of a trial cannot be simulated.
    panel["days"] = (np.round(2 * np.sqrt(panel.days.clip(upper=1444))) / 2) ** 2
    options = {"rule": "lag <= 1.5", "context": {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}}
    return Design(hm.Calibration, {"panel": panel}, "indicator in ('mdri', 'frr')", options)


def catalytic() -> Design:
    survey = _survey(range(15, 50, 5), 500, sex=["female"], year=[2005])
    return Design(hm.Catalytic, {"survey": survey}, _INCIDENCE_IN_BANDS)


def ccmpp() -> Design:
    studies = draw_studies(np.random.default_rng(0), sites=3)
    tables = {name: table for name, table in studies.tables.items() if name != "later_survey"}
    headline = "indicator in ('incidence', 'prevalence') and age_start == 15 and age_end == 50 and sex == 'both'"
    return Design(hm.CCMPP, tables, headline, studies.options)


def two_surveys() -> Design:
    survey = _survey(range(15, 45, 5), 500, sex=["female"], year=[2000, 2004])
    return Design(hm.TwoSurveys, {"survey": survey, "excess_mortality": _MORTALITY}, _INCIDENCE_IN_BANDS)


def art_access() -> Design:
    art, _ = draw_provinces(np.random.default_rng(0), ["A"])
    headline = "indicator in ('art_coverage', 'enrolment_ratio')"
    return Design(hm.ArtAccess, {"art": art[art.year <= 2009]}, headline, acceptance=_chance_that_starts_fit)


def _chance_that_starts_fit(model: hm.ArtAccess, truth: dict[str, np.ndarray]) -> float:
    """PyMC's draw cuts off each step at those who could start, where the prior rules out a walk that passes them."""
    programme, values = model.layout.programme, {name: value[None] for name, value in truth.items()}
    sampled, steps = programme.sampled_starts(values, 0, 0), []

    def recorded(year: int, could_start: np.ndarray) -> np.ndarray:
        starts = sampled(year, could_start)
        if programme.treating[0, 0, year]:
            steps.append((starts.item(), could_start.item()))
        return starts

    programme.run(values, 0, 0, programme.year_maps(values, 0)[0], recorded)
    log_starts, ceilings = np.log(steps).T
    arrived = programme.opening[0, 0, :-1].sum() + programme.inflow[0, 0].cumsum()[programme.treating[0, 0]][0]
    first = stats.t.cdf(ceilings[0], STEP_FREEDOM, np.log1p(arrived), FIRST_STEP)
    return first * stats.t.cdf(ceilings[1:], STEP_FREEDOM, log_starts[:-1], truth["starting_art_change_sd"]).prod()


def joint() -> Design:
    survey = _survey(range(15, 35, 5), 1000, recency=True, sex=["female"], year=[2012, 2015])
    return Design(hm.Joint, {"survey": survey, "excess_mortality": _MORTALITY}, _INCIDENCE_IN_BANDS, {"assay": _ASSAY})


def joint_routine() -> Design:
    """Two bordering districts, with one survey and five years of routine data."""
    sites, years = ["a", "b"], range(2012, 2017)
    routine = pd.DataFrame(product(sites, years), columns=["site", "year"]).assign(sex="female", age_group="15-34")
    survey = _survey(range(15, 35, 10), 500, site=sites, sex=["female"], year=[2012])
    tables = {
        "survey": survey,
        "anc": routine.assign(tested=5000, positive=1000),
        "art_numbers": routine.assign(on_art=10_000),
        "population": survey.drop(columns=["tested", "positive", "year"]).assign(population=50_000),
        "neighbours": pd.DataFrame({"site": ["a"], "neighbour": ["b"]}),
        "excess_mortality": _MORTALITY,
    }
    return Design(hm.Joint, tables, f"{_INCIDENCE_IN_BANDS} and year_start == 2016 and site != 'all'")


def prevalence() -> Design:
    """A ring of seven districts, and an island."""
    sites = list("abcdefgh")
    survey = _survey(range(15, 45, 10), 100, site=sites, sex=["female", "male"])
    neighbours = pd.DataFrame({"site": sites[:7], "neighbour": np.roll(sites[:7], 1)})
    headline = "indicator == 'prevalence' and sex == 'both' and age_start == 15 and age_end == 45"
    return Design(hm.Prevalence, {"survey": survey, "neighbours": neighbours}, headline)


def risk_factors() -> Design:
    survey = _survey(range(15, 45, 10), 400, recency=True, site=list("abc"), exposed=["no", "yes"], risky=["no", "yes"])
    cohort = survey[["site", "age_min", "age_max", "exposed", "risky"]].assign(seroconversions=3, person_years=200)
    headline = "indicator in ('incidence_rate_ratio', 'standardised_incidence')"
    options = {"assay": _ASSAY, "formula": "exposed + risky"}
    return Design(hm.RiskFactors, {"survey": survey, "cohort": cohort}, headline, options)


def trial() -> Design:
    survey = _survey(range(15, 30, 5), 600, recency=True, site=list("abc"))
    arms = pd.DataFrame({"arm": ["one", "other"], "site": ["a", "b"], "seroconversions": 5, "person_years": [10, 1000]})
    headline = "indicator in ('efficacy', 'background_incidence')"
    return Design(hm.Trial, {"survey": survey, "arms": arms}, headline, {"assay": _ASSAY})


DESIGNS = {
    design.__name__: design
    for design in (
        recency,
        calibration,
        catalytic,
        ccmpp,
        two_surveys,
        art_access,
        joint,
        joint_routine,
        prevalence,
        risk_factors,
        trial,
    )
}
