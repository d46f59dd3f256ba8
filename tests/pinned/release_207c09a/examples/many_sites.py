"""Twenty small sites, partially pooled, and a prediction for one never surveyed. The data are simulated."""

import numpy as np

import hivmodels as hm
from hivmodels.simulate.cross_section import draw_sites

survey, _ = draw_sites(np.random.default_rng(0), sites=20, people=400, band=(15, 35))
assay = hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25)

fit = hm.Recency(survey, assay=assay, pooling="partial").fit(seed=1)
print(fit)

# The conventional estimate uses each site's own data; the biomarker one borrows from the others.
fit.plot("sites").savefig("sites.png")

unseen = fit.predict_site("not surveyed")
print(unseen.query("indicator == 'incidence' and sex == 'both' and age_end - age_start > 5"))
