"""Eleven sites: a cohort-component projection, fitted and forecast. The data and the populations are simulated."""

import hivmodels as hm
from hivmodels.models.ccmpp import Projection

example = hm.CCMPP.example()
options = example.spec["options"]
model = hm.CCMPP(**example.tables, country=options["country"], start_year=options["start_year"])

fit = model.fit(seed=1)
print(fit)
print(fit.forecast_coverage().query("site == 'all'"))

# What if incidence were halved from 2005?
for scenario in (None, {2005: 0.5}):
    forecast = fit.forecast(until=2020, scenario=scenario)
    adults = forecast.query("site == 'Site 01' and sex == 'both' and age_start == 15 and age_end == 50")
    print(adults.query("indicator == 'prevalence'")[["year_start", "mean", "lower", "upper"]].tail(3))

# The projection alone, for given parameters.
demography = {name: example.tables[name] for name in ("population", "fertility", "life_table", "sex_ratio")}
projection = Projection(**demography, country="Synthetic A", start_year=1980, until=2000, epidemic_scale=0.3)
print(projection.table.query("year == 2000 and sex == 'female'"))

fit.save("out")
