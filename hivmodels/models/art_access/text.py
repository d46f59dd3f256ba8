"""What `ArtAccess` says in words: its methods paragraph and its warnings."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Priors
from hivmodels.data.keys import group_label
from hivmodels.inference.estimates import Draws
from hivmodels.models.art_access.layout import ArtAccessLayout
from hivmodels.models.art_access.tables import CELL, GROUP, ON_ART, listed

_SURPRISING_ERRORS = 3.0
_FAR_TAIL = 0.005
_DATA = {"starting_art": "reported numbers starting ART", ON_ART: "reported numbers on ART", "coverage": "surveys"}


def methods(layout: ArtAccessLayout) -> str:
    programme, inputs = layout.programme, layout.inputs
    if programme.history is None:
        form = "the exact mid-year form of Eq 1" if programme.exact else "Eq 1"
        sentences = [f"The number eligible for ART but untreated follows {form} of Johnson and Boulle (2011)."]
    else:
        eligibility, need = (_thresholds(counts) for counts in programme.rules.T)
        sentences = [
            f"Untreated people move monthly among {len(programme.history.states)} states, at rates from "
            f"{inputs['rates'].source.iloc[0]}. ART is open to {eligibility}"
            + ("." if (programme.rules[:, 0] == programme.rules[:, 1]).all() else f"; need is counted for {need}.")
        ]
    if programme.loadings is not None:
        sentences.append("New infections have the means and covariance of another fit's draws, on a lognormal scale.")
    sentences.append(
        "The number on ART follows the paper's Eq 2. Coverage is the share of those in need who are on ART at the "
        "start of a year; the enrolment ratio is the number starting ART over the number becoming eligible in it."
    )
    if fitted := [words for name, words in _DATA.items() if name in inputs]:
        sentences.append(f"Yearly starts are fitted to {' and '.join(fitted)}, and never exceed the eligible.")
    return " ".join([*sentences, layout.hierarchy.describe()]).strip()


def _thresholds(counts: np.ndarray) -> str:
    finite = " or ".join(f"{count:g}" for count in np.unique(counts[np.isfinite(counts)]))
    names = [f"those with AIDS or CD4 below {finite}"] * bool(finite) + ["everyone"] * bool(np.isinf(counts).any())
    return ", or ".join(names) + (", as the year's rule has it" if len(np.unique(counts)) > 1 else "")


def warnings(layout: ArtAccessLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    return [*_misfits(estimates, layout.inputs, draws), *_strained(layout.site_parameters, layout.priors, draws)]


def _misfits(estimates: pd.DataFrame, inputs: Mapping[str, pd.DataFrame], draws: Draws) -> Iterator[str]:
    rows = estimates.rename(columns={"year_start": "year"})
    for name in ("starting_art", ON_ART):
        if len(inputs.get(name, ())):
            both = inputs[name].merge(rows[rows.indicator == name], on=CELL)
            errors = np.log(both.events / both["median"]).abs() / np.median(draws[f"{name}_rse"])
            if (missed := errors > _SURPRISING_ERRORS).any():
                worst = both.loc[errors.idxmax()]
                yield (
                    f"The fit misses the reported {name} by more than {_SURPRISING_ERRORS:g} standard errors in "
                    f"{listed(both.year[missed])}; most in {worst.year:.0f}{group_label(worst.site, worst.sex)}, with "
                    f"{worst['median']:,.0f} against {worst.events:,.0f}. The reports disagree with each other, with "
                    f"retention or with the number eligible; or the prior {name}_rse is too small."
                )
    starting = rows[(rows.indicator == "starting_art") & (rows["mean"] > 0)]
    ratios = starting.merge(rows[rows.indicator == "enrolment_ratio"], "left", CELL, indicator="found")
    if len(undefined := ratios[ratios.found == "left_only"]):
        yield (
            f"There is no enrolment ratio for {listed(undefined.year)}{group_label(*undefined[GROUP].iloc[0])}, when "
            "the net number becoming eligible may be zero or less."
        )


def _strained(parameters: Sequence[SiteParameter], priors: Priors, draws: Draws) -> Iterator[str]:
    """Warns of parameters pushed far into their priors' tails, which is how a fit absorbs conflicting inputs."""
    for name in (parameter.name for parameter in parameters if not priors[parameter.name].is_fixed):
        fitted = np.atleast_1d(np.median(draws[f"{name}_average" if f"{name}_average" in draws else name], axis=0))
        lowest, median, highest = priors[name].quantile([_FAR_TAIL, 0.5, 1 - _FAR_TAIL])
        if len(outside := fitted[(fitted < lowest) | (fitted > highest)]):
            yield (
                f"The data push {name} to {outside[0]:.3g}, far from its prior's {median:.3g}. If that is not "
                "credible, the inputs disagree and the estimates are distorted."
            )
