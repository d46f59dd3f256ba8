"""Checks as users hold them: a verdict in words, a table and a figure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hivmodels._lazy import PyMCModel
from hivmodels.components.likelihoods import observations
from hivmodels.errors import InputError, unknown
from hivmodels.inference.checks import prior_sensitivity
from hivmodels.inference.checks.predictive import replicate
from hivmodels.inference.checks.predictive_checks import AGE_AXIS, Finding, SourceChecks
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.report import html
from hivmodels.report.tables import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 5


class Check(Finding):
    """One check of a fit or of its priors.

    Attributes
    ----------
    name
        What it looks at, such as "age" or "site".
    source
        The data that it checks, or "all".
    passed
        False if it found something to look into.
    verdict
        The result in words.
    table
        The figures behind the verdict.
    p_value
        The proportion of replicates at least as extreme as the data; NaN if the check has none.
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure of the check.

        Examples
        --------
        >>> fit.check()["age"].plot()
        """
        from hivmodels.report.check_plots import plot_finding

        return plot_finding(self)

    def __repr__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return html.render("checks", summary="", checks=[self])


@dataclass(frozen=True, repr=False)
class Checks:
    """Every check of every source. `checks["age", "hiv"]` is one; `checks["age"]` is the first source's.

    Attributes
    ----------
    checks
        Each `Check`, in order.
    """

    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self)

    @property
    def verdict(self) -> str:
        """The result in words, with that of each check that failed."""
        if not self.checks:
            return "The model observes no data, so there is nothing to check."
        failed = [check.verdict for check in self if not check.passed]
        if not failed:
            return f"The data are like the model's replicates of them in all {len(self)} predictive checks."
        return " ".join([f"{len(failed)} of {len(self)} predictive checks failed.", *failed])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: `source`, `check`, `p_value`, `passed` and `verdict`."""
        rows = [(check.source, check.name, check.p_value, check.passed, check.verdict) for check in self]
        return pd.DataFrame(rows, columns=["source", "check", "p_value", "passed", "verdict"])

    def plot(self) -> "Figure":
        """The first source's data against their predictions.

        Examples
        --------
        >>> fit.check().plot()
        """
        return self["fit"].plot()

    def __getitem__(self, key: str | tuple[str, str]) -> Check:
        for check in self:
            if key in (check.name, (check.name, check.source)):
                return check
        raise InputError(unknown("check", key, {c.name if isinstance(key, str) else (c.name, c.source) for c in self}))

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __repr__(self) -> str:
        return "\n".join(f"{'ok    ' if check.passed else 'FAILED'} {check.verdict}" for check in self) or self.verdict

    def _repr_html_(self) -> str:
        passed = f"{sum(check.passed for check in self)} of {len(self)} predictive checks passed."
        return html.render("checks", summary=passed if self.checks else self.verdict, checks=self.checks)


def predictive_checks(model: PyMCModel, draws: Draws | None, seed: int, age_axis: str = AGE_AXIS) -> Checks:
    """Checks a PyMC model's posterior, or its prior if `draws` is None."""
    replicates = replicate(model, draws, seed)
    sources = (SourceChecks(name, seen, replicates[name], seed, age_axis) for name, seen in observations(model).items())
    return Checks([Check(**vars(finding)) for source in sources for finding in source.run()])


def sensitivity_to_priors(model: PyMCModel, draws: Draws, quantities: Iterator[Quantity], headline: str) -> Check:
    """Passes if no estimate of the `headline` indicator rests mostly on the priors."""
    table = prior_sensitivity.power_scaling(quantities, prior_sensitivity.prior_scores(model, draws))
    if table.empty or not table.sensitive.any():
        return Check("priors", "all", True, "No result rests mostly on its priors.", table)
    named = []
    # The headline first, and then the indicators most of whose estimates are affected.
    groups = table.groupby("indicator", sort=False)
    for indicator, rows in sorted(groups, key=lambda group: (group[0] != headline, -group[1].sensitive.mean())):
        if flagged := rows.sensitive.sum():
            extent = "" if flagged == len(rows) else f"{flagged} of {len(rows)} estimates; "
            named.append(f"{words(indicator, capital=False)} ({extent}prior {rows.prior[rows.sensitive].mode()[0]})")
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [f"and {len(named) - _MOST_NAMED} more, listed in the table of fit.check_priors()"]
    passed = not table.sensitive[table.indicator == headline].any()
    verdict = f"The priors, more than the data, settle these results: {', '.join(named)}."
    if passed:
        verdict = (
            f"The data, more than the priors, settle {words(headline, capital=False)}. "
            f"Other results mostly repeat their priors: {', '.join(named)}."
        )
    return Check("priors", "all", passed, verdict, table)
