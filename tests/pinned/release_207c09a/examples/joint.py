"""Incidence by age and year from two surveys' prevalence and recency together. The data are simulated."""

import hivmodels as hm

example = hm.Joint.example()
model = hm.Joint(**example.tables, assay=example.spec["assay"], forecast={"until": 2019})
fit = model.fit(seed=1)
print(fit)

# How probable is it that incidence fell by more than a tenth?
change = fit.change(2012, 2017, fall=0.1)
print(change.query("age_start == 15 and age_end == 50")[["sex", "median", "lower", "upper", "probability_fall"]])

fit.plot("map").savefig("incidence_by_age_and_year.png")
