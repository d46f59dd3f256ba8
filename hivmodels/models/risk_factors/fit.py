"""The result of `RiskFactors`, with its table for a paper."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hivmodels.data.cells.spelling import tidy
from hivmodels.models.risk_factors.estimates import category_term
from hivmodels.report.tables import term_label, with_interval
from hivmodels.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUNTS = {
    "tested": "Tested",
    "positive": "With HIV",
    "recent": "Recent",
    "seroconversions": "Seroconversions",
    "person_years": "Person-years",
}


class RiskFactorsFit(Fit):
    """A fit of `RiskFactors`. Its first figure is a forest plot of the rate ratios."""

    plotted = ("standardised_incidence", "incidence")

    def table(self) -> pd.DataFrame:
        """The table for a paper: each category's counts, standardised incidence and adjusted rate ratio, as text.

        The counts are unweighted. A number's rate ratio is for a rise of one in its own unit.

        Examples
        --------
        >>> fit.table().to_csv("table_2.csv", index=False)
        """
        layout, texts = self.model.layout, self.estimates.dropna(subset="term")
        texts = texts.assign(text=texts.apply(with_interval, axis=1)).set_index("term").groupby("indicator").text
        ratios, terms = dict(texts.get_group("incidence_rate_ratio")), layout.regression.terms
        rates = dict(texts.get_group("standardised_incidence")) if "standardised_incidence" in texts.groups else {}
        level = f"({100 * self.interval:g}% CrI)"
        rate, ratio = f"Standardised incidence per 100 person-years {level}", f"Adjusted rate ratio {level}"
        rows = []
        for variable in terms.variables:
            levels, own = terms.levels(variable), []
            for position, category in enumerate(levels):
                names = [f"{variable}[T.{category}]", f"C({variable})[T.{category}]"]
                # Two numbers that are one apart compare as categories do.
                names += [variable] * (position == 1 and variable in ratios and levels[1] - levels[0] == 1)
                found = next((ratios.pop(name) for name in names if name in ratios), "")
                row = {"Characteristic": variable * (position == 0), "Category": tidy(category)}
                row |= _counts(layout.categories, variable, tidy(category))
                own.append(row | {rate: rates[category_term(variable, category)], ratio: found})
            if any(row[ratio] for row in own):
                own[0][ratio] = "1 (reference)"
            if variable in ratios:
                own.append(
                    {"Characteristic": variable * (not own), "Category": "per unit", ratio: ratios.pop(variable)}
                )
            rows += own
        rows += [{"Characteristic": term_label(name), "Category": "", ratio: text} for name, text in ratios.items()]
        columns = ["Characteristic", "Category", *_COUNTS.values(), rate, ratio]
        return pd.DataFrame(rows).filter(columns).fillna("")

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {"Risk factors for HIV infection, with credible intervals (CrI)": self.table()}

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        figures = super()._figures()
        if self.estimates.site.nunique() > 1:
            figures["sites"] = partial(self._plot_sites, "incidence")
        return figures


def _counts(categories: pd.DataFrame | None, variable: str, category: str) -> dict[str, str]:
    if categories is None:
        return {}
    row = categories[(categories.variable == variable) & (categories.category == category)].iloc[0]
    return {heading: f"{row[column]:,.0f}" for column, heading in _COUNTS.items() if column in row}
