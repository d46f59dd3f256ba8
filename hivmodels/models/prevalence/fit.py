"""The result of `Prevalence`."""

from hivmodels.results.fit import Fit


class PrevalenceFit(Fit):
    """The result of `Prevalence`."""

    plotted = ("art_coverage", "untreated_prevalence", "diagnosed_share", "suppressed_share")
