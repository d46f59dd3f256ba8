"""Incidence and survival from prevalence by age. The data are simulated from Table 1 of Mossong et al. (2013)."""

import hivmodels as hm

model = hm.Catalytic(
    survey=hm.Catalytic.example().tables["survey"],
    periods=[(2003, 2005), (2006, 2008), (2009, 2011)],
    priors={"median_survival": hm.Prior("LogNormal", mu=2.5, sigma=0.35)},
)
print(model)

fit = model.fit(seed=1)
print(fit)

# Did survival lengthen, and how sure is that?
changes = fit.contrasts().query("indicator == 'median_survival_change'")
print(changes[["sex", "year_start", "year_end", "mean", "lower", "upper", "probability_negative"]])

fit.save("out")
