"""Four provinces: coverage keeps rising while the enrolment ratio falls below one. The data are simulated."""

import hivmodels as hm

model = hm.ArtAccess(art=hm.ArtAccess.example().tables["art"])
print(model)

fit = model.fit(seed=1)
print(fit.check())

# Coverage is a stock, so it mostly records past enrolment. The ratio says whether this year's kept up with need.
national = fit.estimates.query("site == 'all' and indicator in ['art_coverage', 'enrolment_ratio']")
print(national.pivot(index="year_start", columns="indicator", values=["median", "lower", "upper"]).round(2))
print(fit.estimates.query("indicator == 'retention'")[["site", "mean", "lower", "upper"]])

fit.save("out")
