"""The PyMC model of `Trial`. Each arm has a rate of its own, so the arms say nothing about the background."""

from hivmodels.models.trial.inputs import Arms
from hivmodels.models.trial.layout import TrialLayout


def build(layout: TrialLayout) -> None:
    layout.regression.build(layout.priors)
    Arms.likelihood(layout.arms, layout.priors.variable("arm_incidence", ("arm",)))
