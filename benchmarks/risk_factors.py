"""`RiskFactors` on 20,000 people with six covariates and 25 sites, at the default settings."""

import time

import numpy as np

import hivmodels as hm
from hivmodels.simulate.risk_groups import RiskGroups


def main() -> None:
    rng, world = np.random.default_rng(0), RiskGroups(sites=25)
    survey = world.survey(rng, people=21_000, clusters=500).head(20_000)
    survey = survey.assign(
        education=rng.choice(["none", "primary", "secondary"], len(survey)), wealth=rng.normal(size=len(survey))
    )
    # The first fit also imports the libraries, and compiles if the cache is empty.
    for seed in (1, 2):
        start = time.process_time()
        model = hm.RiskFactors(survey, formula="alcohol + mobile + town + sex + education + wealth", assay=world.assay)
        found = model.fit(seed=seed, progress=False).diagnostics
        print(
            f"{len(survey):,} people: {time.process_time() - start:.1f} processor seconds, largest R-hat "
            f"{found.max_rhat:.3f}, diagnostics {'passed' if found.passed else 'failed'}"
        )


if __name__ == "__main__":
    main()
