"""Wrote the saved results in release_9f3f4d4/, at that commit: python -m tests.pinned.release_9f3f4d4

They stand for the files that users hold, one for each model, and their data are simulated. If one stops opening or
gives other estimates, mend the package; do not write them again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hivmodels as hm
from hivmodels.simulate.art_programme import draw_provinces
from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.panel import Biomarkers, draw_panel
from hivmodels.simulate.study import Study

FOLDER = Path(__file__).with_suffix("")
LOG_LIKELIHOOD = FOLDER / "log_likelihood.json"
ASSAY = {"mdri_days": 200, "mdri_rse": 0.05, "frr": 0.002, "frr_rse": 0.25}


def models():
    """Two sites each. Wide bands, populations and unequal gaps bring in the weights that totals and rows use."""
    rng, study = np.random.default_rng(0), Study(sites=2, art=True, people=4000, counts=5).run(seed=1)
    given = study.tables | study.other_tables
    survey, mortality, population = given["survey"], given["excess_mortality"], given["population"]
    young = {"ages": (15, 30), "bands": [(15, 25)]}
    yield hm.Recency(survey, assay=ASSAY, excess_mortality=mortality, ages=(20, 30), bands=[(20, 30)])
    yield hm.Catalytic(
        survey, cohort=given["cohort"], population=population, periods=[(2000, 2002), (2003, 2004)], **young
    )
    sooner = survey.assign(year=survey.year.mask((survey.site == survey.site.max()) & (survey.year > 2004), 2003.5))
    yield hm.TwoSurveys(sooner, excess_mortality=mortality, coverage=given["coverage"], ages=(15, 40))
    coverage = pd.DataFrame({"site": survey.site.unique(), "year": 2004, "age_group": "15-29", "on_art": [20, 30]})
    yield hm.Joint(survey, assay=ASSAY, coverage=coverage.assign(positive=100), deaths=given["deaths"], **young)
    subtypes = {"A": Biomarkers(speed=1.1), "C": Biomarkers()}
    panel = [draw_panel(markers, rng, subjects=60, treated=20, subtype=name) for name, markers in subtypes.items()]
    context = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}
    yield hm.Calibration(pd.concat(panel), rule="lag <= 1.5 and viral_load > 75", context=context)
    studies = draw_studies(rng, sites=2)
    yield hm.CCMPP(**studies.tables, **studies.options, bands=[(15, 50)])
    yield hm.ArtAccess(draw_provinces(rng, ["North", "South"])[0])


def mean_log_likelihood(fit):
    return {source: float(rows.sum(f"{source}_row").mean()) for source, rows in fit.log_likelihood.items()}


if __name__ == "__main__":
    assert not FOLDER.exists(), "These results were written once, by the release."
    likelihoods = {}
    for model in models():
        with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
            fit = model.with_changes(title=f"Simulated data, {model.name}").fit(seed=1, chains=2, tune=200, draws=20)
        fit.save(FOLDER / model.name, report=False)
        # It is large, and only repeats what posterior.nc holds.
        (FOLDER / model.name / "estimates.csv").unlink()
        likelihoods[model.name] = mean_log_likelihood(fit)
    LOG_LIKELIHOOD.write_text(json.dumps(likelihoods, indent=2) + "\n")
