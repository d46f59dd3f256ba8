"""Two surveys: incidence from the change in each cohort's prevalence. The data are simulated."""

import hivmodels as hm
from hivmodels.models.two_surveys import incidence_by_survival

tables = hm.TwoSurveys.example().tables
model = hm.TwoSurveys(survey=tables["survey"], excess_mortality=tables["excess_mortality"])
print(model)

fit = model.fit(seed=1)
print(fit)
print(fit.estimates.query("indicator == 'incidence_share_negative' and mean > 0.01"))

# The same estimate for women, with no priors and no sampling.
women = tables["survey"].query("sex == 'female'")
first, second = (rows.positive / rows.tested for _, rows in women.groupby("year"))
print(incidence_by_survival(first, second, age_edges=range(15, 55, 5), gap=4))

fit.save("out")
