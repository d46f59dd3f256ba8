"""Check the priors, fit, check the fit, mend the model and compare the two. The data are simulated."""

import hivmodels as hm

example = hm.Recency.example()
arguments = {**example.tables, "assay": example.spec["assay"], "ages": (15, 50)}

# Too stiff a curve for so wide a range of ages.
stiff = hm.Recency(**arguments, prevalence_curve="age + I(age**2)")
print("Before fitting:", stiff.check().verdict)
first = stiff.fit(seed=1)
print(first.check())
first.check()["age", "hiv"].plot().savefig("pattern_by_age.png")

fit = hm.Recency(**arguments, prevalence_curve="spline").fit(seed=1)
print(fit.check().verdict)
print(fit.check_priors())
print(hm.compare({"stiff": first, "spline": fit}))
