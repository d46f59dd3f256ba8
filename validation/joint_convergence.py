"""Does `Joint` converge at its default settings? Usage: joint_convergence.py [simulated] [countries]

`simulated` fits fifty epidemics that are small, fall fast or have surveys that disagree. Their simulator knows nothing
of the model's assumptions: nobody is infected as a child, ART does not lower incidence, and the age pattern is not
Spectrum's.
`countries` fits eight countries with five seeds each.
"""

import sys
import time
from itertools import product

import numpy as np
import pandas as pd
from _common import replicates, shared, show
from _countries import NAMES, tables
from scipy.special import expit, logit

import hivmodels as hm
from hivmodels.epi.stages import SPECTRUM_MEDIANS
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence, WeibullSurvival
from hivmodels.simulate.samples import age_bands, exact_table

YEARS, AGES, PEOPLE_IN_A_ROW = (2005.5, 2011.5, 2017.5), (15, 50), 700
# The highest incidence by age, its yearly fall from 1998, and the standard deviation of each survey's log odds of HIV.
KINDS = {
    "small": (0.002, 0.04, 0.0),
    "falls fast": (0.025, 0.14, 0.0),
    "small and falls fast": (0.008, 0.14, 0.0),
    "surveys disagree": (0.02, 0.04, 0.1),
    "all three": (0.008, 0.14, 0.1),
}


def effort(model: hm.Joint, seed: int) -> tuple[hm.Fit, dict[str, float]]:
    started = time.process_time()
    fit = model.fit(seed, progress=False)
    found, gradients = fit.diagnostics, float(fit.groups["sample_stats"].n_steps.sum())
    return fit, {
        "passed": found.passed,
        "adapted again": any("adapted again" in note for note in fit.about["sampling"]),
        "seconds": time.process_time() - started,
        "gradients for an effective draw": gradients / min(found.min_ess_bulk, found.min_ess_tail),
    }


def one_epidemic(case: tuple[int, str]) -> dict:
    number, kind = case
    rng, (peak, fall, survey_sd) = np.random.default_rng([number, *kind.encode()]), KINDS[kind]
    by_age = Incidence(pattern="old" if number % 5 == 4 else "young", peak=peak * rng.lognormal(0, 0.2), start=1987)
    epidemic = Epidemic(
        lambda sex, age, year: by_age(sex, age, year) * np.exp(-fall * np.maximum(year - 1998, 0)),
        survival=WeibullSurvival(medians=SPECTRUM_MEDIANS),
        art=Art(start=2004, uptake=rng.uniform(0.5, 0.95), years_to_scale_up=8, years_on_art=60),
        years=(2004, 2019),
        oldest=55,
    )
    survey = pd.concat(exact_table(epidemic, "prevalence", year, AGES, 5) for year in YEARS)
    errors = survey.year.map(dict(zip(YEARS, rng.normal(0, survey_sd, len(YEARS)), strict=True)))
    positive = rng.binomial(PEOPLE_IN_A_ROW, expit(logit(survey.pop("prevalence")) + errors))
    coverage = exact_table(epidemic, "treated_share", YEARS[-1], AGES, 35)
    model = hm.Joint(
        survey.assign(tested=PEOPLE_IN_A_ROW, positive=positive),
        coverage=coverage.assign(positive=150, on_art=rng.binomial(150, coverage.pop("treated_share"))),
        population=pd.concat(exact_table(epidemic, "population", year, AGES, 5) for year in YEARS),
    )
    fit, found = effort(model, number)
    bands = [AGES, *age_bands(AGES)]
    truth = pd.concat(epidemic.truth(bands, (year // 1, year // 1 + 1), ["incidence"]) for year in YEARS)
    rows = fit.estimates.merge(truth)
    is_covered, is_wide = rows.truth.between(rows.lower, rows.upper), rows.age_end - rows.age_start > 5
    return found | {
        "kind": kind,
        "covered, 15-49": is_covered[is_wide].mean(),
        "covered, five-year bands": is_covered[~is_wide].mean(),
        "log median over truth": np.log(rows["median"] / rows.truth)[is_wide].mean(),
    }


def one_country(case: tuple[str, int]) -> dict:
    site, seed = case
    if site == "CIV":
        given = {name: shared(f"data/cote_divoire/{name}.csv") for name in ("survey", "coverage", "population")}
    else:
        given = tables(site)
    return effort(hm.Joint(**given), seed)[1] | {"country": NAMES.get(site, "Côte d'Ivoire")}


def summary(results: list[dict], by: str) -> pd.DataFrame:
    fits = pd.DataFrame(results)
    groups = pd.concat([fits, fits.assign(**{by: "All"})]).groupby(by, sort=False)
    counts = {name: groups[name].sum() for name in ("passed", "adapted again")}
    spread = {"slowest over median": groups.seconds.max() / groups.seconds.median()}
    return groups.mean().assign(**counts, **spread, fits=groups.size()).round(2).reset_index()


def simulated() -> None:
    show("Simulated epidemics", summary(replicates(one_epidemic, product(range(10), KINDS)), "kind"))


def countries() -> None:
    show("Five seeds each", summary(replicates(one_country, product([*NAMES, "CIV"], range(1, 6))), "country"))


if __name__ == "__main__":
    for study in (simulated, countries):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
