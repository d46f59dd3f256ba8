"""A model of your own, assembled from the toolkit. The data are simulated.

Subclassing `hm.Model` brings the reader, pooling, diagnostics, checks, comparison and the report with it.
This one smooths prevalence over age, with a level for each site.
"""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import expit

import hivmodels as hm
from hivmodels.toolkit import (
    PROPORTION,
    AgeCurve,
    Layout,
    PriorSlot,
    Quantity,
    SiteParameter,
    binomial,
    constant,
    field,
    read_survey,
)

AGES = np.arange(15.0, 51)
LEVEL = SiteParameter(
    "level", "logit prevalence", hm.Prior("Normal", mu=-2, sigma=2), site_sd=hm.Prior("LogNormal", mu=-1, sigma=0.75)
)


class SmoothPrevalence(hm.Model):
    name = "smooth_prevalence"
    title = "Prevalence by age (simulated data)"
    citation = "examples/custom_model.py"
    headline = "prevalence"

    def __init__(self, survey, form="cubic", priors=None, **options):
        self.curve = AgeCurve(form, span=(15, 50))
        super().__init__({"survey": survey}, options, priors, sampler={"target_accept": 0.95})

    def _read(self, sources):
        return {"survey": read_survey(sources["survey"]).query("outcome == 'hiv'")}

    def _lay_out(self, analysis):
        hierarchy, sexes = analysis.pool(analysis.inputs["survey"].site), ["both"]
        self.frame = analysis.frame(analysis.inputs["survey"], (15, 50), sexes)
        shape = PriorSlot("each age term", hm.Prior("Normal", mu=0, sigma=1))
        return Layout(
            hierarchy=hierarchy,
            sexes=sexes,
            site_parameters=[LEVEL],
            priors=analysis.priors(hierarchy, sexes, [LEVEL], {"shape": shape}),
            coords={"term": self.curve.terms},
        )

    def _build(self):
        cells = self.inputs["survey"]
        level = self.hierarchy.variable(LEVEL, self.priors, standard_error=0.1)
        shape = self.priors.variable("shape", ("term",))

        def prevalence(level, ages):
            return pt.sigmoid(level[:, None] + (constant(self.curve.basis(ages)) * shape).sum(axis=-1))

        field("prevalence", prevalence(level, AGES), ("site", "age"), age=AGES)
        # The frame knows how the people of each row are spread over its band of age.
        ages, weights = self.frame.quadrature(cells)
        site = constant(pd.Index(self.hierarchy.sites).get_indexer(cells.site))
        binomial("hiv", cells, (prevalence(level[site], ages) * constant(weights)).sum(axis=1))

    def derive(self, draws):
        by_age = draws["shape"] @ self.curve.basis(AGES).T
        for site, level in zip(self.hierarchy.sites, draws["level"].T, strict=True):
            prevalence = expit(level[:, None] + by_age)
            yield Quantity.of("prevalence", prevalence, PROPORTION, self.name, site=site, ages=np.c_[AGES, AGES])

    def _methods(self):
        return f"Logit prevalence is a level for each site plus {self.curve.formula}. {self.hierarchy.describe()}"


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    survey = pd.DataFrame({"site": np.repeat(list("ABCD"), 35), "age": np.tile(np.arange(15, 50), 4), "tested": 80})
    truth = expit(-1 - ((survey.age - 35) / 14) ** 2 + np.repeat(rng.normal(0, 0.3, 4), 35))
    fit = SmoothPrevalence(survey.assign(positive=rng.binomial(80, truth))).fit(seed=1)
    print(fit.check())
    fit.save("out")
