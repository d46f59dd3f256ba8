"""The result of `Prevalence`."""

from hivmodels.results.fit import Fit


class PrevalenceFit(Fit):
    plotted = ("art_coverage", "untreated_prevalence")
