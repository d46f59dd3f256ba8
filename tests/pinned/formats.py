"""Saves a result in today's format, from simulated data: python -m tests.pinned.formats

Each format's result stands for the files that users hold. If one stops opening, mend the reader; do not write it again.
"""

import warnings
from pathlib import Path

import numpy as np

import hivmodels as hm
from hivmodels.results.storage import FORMAT_VERSION
from hivmodels.simulate.cross_section import SteadyEpidemic, draw_sites

FOLDERS = {version: Path(__file__).with_name(f"format_{version}") for version in range(1, FORMAT_VERSION + 1)}

if __name__ == "__main__":
    folder = FOLDERS[FORMAT_VERSION]
    assert not folder.exists(), "This format has its result already."
    # Five years of age and few draws keep the files small. Tables in memory leave no path in the spec.
    survey, _ = draw_sites(np.random.default_rng(0), sites=2, people=3000, band=(20, 25))
    model = hm.Recency(
        survey.replace({"site": {"site 01": "Côte simulée"}}),
        excess_mortality=SteadyEpidemic().excess_mortality_table(),
        assay=hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25),
        ages=(20, 25),
        priors={"prevalence_level": hm.Prior("Beta", mu=0.15, sigma=0.1)},
        title=f"Simulated data, saved in format {FORMAT_VERSION}",
    )
    with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
        model.fit(seed=1, chains=2, draws=50, cores=1).save(folder, report=False)
    # It is large, and only repeats what posterior.nc holds.
    (folder / "estimates.csv").unlink()
