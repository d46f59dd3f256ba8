"""Calibrate a recency rule on a panel, then use it to estimate incidence and plan a survey. The data are simulated."""

import hivmodels as hm
from hivmodels.models.calibration import SurveyPlan, incidence_from_counts

model = hm.Calibration(
    panel=hm.Calibration.example().tables["panel"],
    rule="lag <= 1.5 and viral_load > 75",
    context={"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5},
    subtype_shares={"A": 0.2, "C": 0.8},
)
print(model)

fit = model.fit(seed=1)
print(fit)
fit.save("out")

# The fit, or its folder, serves as the assay of any model, as in hm.Recency(survey, assay=fit).
print(incidence_from_counts(tested=5000, positive=1000, recent=45, assay=fit))

plan = SurveyPlan(incidence=0.015, prevalence=0.2, assay=fit.assay("C"), design_effect=1.5, recent_design_effect=1.2)
print("People to test for a relative standard error of 20%:", plan.size_for_precision(0.2))
print("People in each of two surveys, to see incidence halve:", plan.size_for_power(plan.replace(incidence=0.0075)))
