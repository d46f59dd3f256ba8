"""The result of `Trial`, with its table for a paper."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hivmodels.models.trial.estimates import PROBABILITY
from hivmodels.report.tables import chance_in_words, headline_rows, with_interval
from hivmodels.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TrialFit(Fit):
    """A fit of `Trial`. Its first figure is a forest plot of each arm's efficacy."""

    plotted = ("incidence",)

    def table(self) -> pd.DataFrame:
        """The table for a paper: each arm's infections, incidence, background incidence and efficacy, as text.

        Examples
        --------
        >>> fit.table().to_csv("table_2.csv", index=False)
        """
        arms, level = self.model.layout.arms.set_index("arm"), f"({100 * self.interval:g}% CrI)"
        options, rows = self.model.options, self.estimates.dropna(subset="term").set_index("term")
        table = arms[["seroconversions", "person_years"]].map("{:,.0f}".format)
        table = table.set_axis(["Infections", "Person-years"], axis="columns")
        for indicator, heading in {
            "incidence": "Incidence per 100 person-years",
            "expected_incidence": "Background incidence",
            "efficacy": "Efficacy, %",
            "rate_ratio_to_control": f"Rate ratio to {options.control}",
        }.items():
            if len(own := rows[rows.indicator == indicator]):
                table[f"{heading} {level}"] = own.apply(with_interval, axis=1)
        chances = rows["mean"][rows.indicator == PROBABILITY].map(chance_in_words)
        table[f"Probability that efficacy exceeds {100 * options.threshold:g}%"] = chances
        return table.rename_axis("Arm").reset_index().fillna("")

    def finding(self) -> str:
        """The background incidence, and each arm's efficacy, in words.

        Examples
        --------
        >>> print(fit.finding())
        """
        rows = self.estimates
        background = headline_rows(rows[rows.indicator == "background_incidence"]).iloc[0]
        threshold = self.spec["options"]["threshold"]
        chances = rows[rows.indicator == PROBABILITY].set_index("term")["mean"]
        sentences = [
            f"Efficacy of {row.term} is estimated at {with_interval(row).replace(' (', '% (')}, and the probability "
            f"that it exceeds {100 * threshold:g}% is {chance_in_words(chances[row.term])}."
            for _, row in rows[rows.indicator == "efficacy"].iterrows()
        ]
        limits = with_interval(background).replace(
            " (", f" per 100 person-years ({100 * self.interval:g}% credible interval "
        )
        return " ".join([f"Background incidence is {limits}.", *sentences])

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {"Efficacy against background incidence, with credible intervals (CrI)": self.table()}

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        figures = super()._figures()
        if self.estimates.site.nunique() > 1:
            figures["sites"] = partial(self._plot_sites, "background_incidence")
        return figures
