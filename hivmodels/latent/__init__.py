"""From parameters to fields: incidence, mortality, ART coverage and prevalence by site, sex, age and year."""
