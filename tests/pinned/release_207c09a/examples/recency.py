"""One survey: incidence by age from prevalence and recency. The data are simulated."""

import hivmodels as hm

tables = hm.Recency.example().tables
model = hm.Recency(
    survey=tables["survey"],
    excess_mortality=tables["excess_mortality"],
    assay=hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25),
    ages=(15, 35),
)
print(model)

fit = model.fit(seed=1)
print(fit)
print(fit.check())

# How much does the answer rest on prevalence being steady in time?
sweep = fit.sensitivity_to_gamma()
young = sweep.query("method == 'combined' and sex == 'both' and age_start == 15 and age_end == 30")
print(young[["gamma", "mean", "lower", "upper"]])

fit.save("out")
