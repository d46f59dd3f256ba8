"""Wrote the saved results and imports in release_207c09a/, at that commit: python -m tests.pinned.release_207c09a

They stand for the files that users hold, one for each model, and their data are simulated. If one stops opening or
gives other estimates, mend the package; do not write them again.
"""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hivmodels as hm
from docs.scripts.public_names import exported, returned
from hivmodels.simulate.art_programme import draw_provinces
from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.districts import draw_districts
from hivmodels.simulate.panel import Biomarkers, draw_panel
from hivmodels.simulate.study import Study
from tests.pinned.release_9f3f4d4 import ASSAY, mean_log_likelihood

FOLDER = Path(__file__).with_suffix("")
ROOT = FOLDER.parents[2]


def models():
    """Those that take a survey have a map, and most a district with no data. Mortality is by stage."""
    rng, study = np.random.default_rng(0), Study(sites=3, art=True, people=4000, counts=5).run(seed=1)
    country = draw_districts(rng, 4, without_data=0.25)
    names = dict(zip(sorted(set(study.tables["survey"].site)), country.sites.site, strict=False))
    given = {name: table.replace({"site": names}) for name, table in (study.tables | study.other_tables).items()}
    survey, people = given["survey"], given["population"]
    people = pd.concat([people, people[people.site == people.site.min()].assign(site=country.sites.site.max())])
    mapped = {"boundaries": country.boundaries, "sites": country.sites, "population": people}
    mapped |= {"pooling": {"levels": ["region"]}}
    staged = mapped | {"coverage": given["coverage"], "mortality_model": "stages"}
    young = {"ages": (15, 30), "bands": [(15, 30)]}
    yield hm.Recency(survey[survey.year > 2002], assay=ASSAY, ages=(20, 30), bands=[(20, 30)], **mapped)
    surveyed = country.boundaries | {"features": country.boundaries["features"][:3]}
    yield hm.Catalytic(survey[survey.year < 2002], boundaries=surveyed, population=given["population"], **young)
    yield hm.TwoSurveys(survey, ages=(15, 40), **staged)
    yield hm.Joint(survey, assay=ASSAY, **young, **staged)
    yield hm.Prevalence(country.survey, coverage=country.coverage, **mapped | {"population": country.population})
    subtypes = {"A": Biomarkers(speed=1.1), "C": Biomarkers()}
    panel = [draw_panel(markers, rng, subjects=60, treated=20, subtype=name) for name, markers in subtypes.items()]
    context = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}
    yield hm.Calibration(pd.concat(panel), rule="lag <= 1.5 and viral_load > 75", context=context)
    studies = draw_studies(rng, sites=2)
    yield hm.CCMPP(**studies.tables, **studies.options, bands=[(15, 50)])
    yield hm.ArtAccess(draw_provinces(rng, ["North", "South"])[0])


def imports():
    """Those in the README, the manual, its notebooks and the examples, and the API reference's home for each name."""
    found = {f"{item.__module__}:{item.__name__}" for item in (exported() | returned()).values()}
    found |= {"hivmodels.components.kernel:Kernel", "hivmodels.models:MODELS"}
    for pattern in ("README.md", "docs/*.md", "docs/case-studies/*.ipynb", "examples/*.py"):
        for page in ROOT.glob(pattern):
            for module, names in re.findall(r"from (hivmodels[\w.]*) import ([\w, ]+)", page.read_text("utf-8")):
                found |= {f"{module}:{name.strip()}" for name in names.split(",")}
    return sorted(found)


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
    (FOLDER / "log_likelihood.json").write_text(json.dumps(likelihoods, indent=2) + "\n")
    (FOLDER / "imports.txt").write_text("\n".join(imports()) + "\n")
