"""Our incidence beside that of a Spectrum file."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.errors import InputError
from hivmodels.inference.result import Result
from hivmodels.report.plots import draw_curve, select_rows, shade_projection
from hivmodels.report.style import finish, panels
from hivmodels.report.tables import SEX_LABELS, axis_label, describe_group, display_unit, headline_rows, words

_YEARS_AROUND = 5


def comparable(rows: pd.DataFrame) -> pd.DataFrame:
    """The dated rows whose ages are made of Spectrum's five-year groups of adults."""
    in_groups = (rows.age_start % 5 == 0) & (rows.age_end % 5 == 0) & (rows.age_end > rows.age_start)
    return rows[in_groups & (rows.age_start >= 15) & (rows.age_end <= 80) & rows.year_start.notna()]


def plot_beside_spectrum(result: Result, spectrum: pd.DataFrame, **keys: Any) -> Figure:
    """For the total over sites, unless `keys` choose a site, in the widest usual band of age."""
    rows = comparable(select_rows(result, "incidence", **keys))
    if rows.empty:
        raise InputError("A comparison with Spectrum needs dated incidence in whole five-year groups of adults.")
    main = headline_rows(rows).iloc[0]
    rows = rows[(rows.site == main.site) & (rows.age_start == main.age_start) & (rows.age_end == main.age_end)]
    rows = rows.assign(x=(rows.year_start + rows.year_end) / 2).sort_values("x")
    near = spectrum.exact_year.between(rows.x.min() - _YEARS_AROUND, rows.x.max() + _YEARS_AROUND)
    spectrum = spectrum[near & (spectrum.age_min >= main.age_start) & (spectrum.age_min < main.age_end)]
    sexes = sorted(rows.sex.unique(), key=lambda sex: (sex == BOTH_SEXES, sex))
    figure, grid = panels(len(sexes), sharex=True, sharey=True)
    for panel, sex in zip(grid, sexes, strict=True):
        for index, (method, curve) in enumerate(rows[rows.sex == sex].groupby("method", sort=False)):
            draw_curve(panel, curve, index, words(method))
            shade_projection(panel, curve)
        own = spectrum[(spectrum.sex == sex) | (sex == BOTH_SEXES)]
        sums = own.groupby("exact_year")[["new_infections", "person_years"]].sum()
        rate = display_unit(main.unit)[0] * sums.new_infections / sums.person_years
        panel.plot(rate.index, rate, color="black", linestyle="--", label="Spectrum")
        panel.set_title(SEX_LABELS[sex].capitalize(), fontsize="medium")
        panel.locator_params(axis="x", integer=True, nbins=5)
    grid[0].set_ylim(bottom=min(0, rows.lower.min()))
    ages = describe_group(main, only=["age"], prefix=", ")
    title = f"Incidence{ages}: median and {100 * result.interval:g}% interval, and Spectrum's"
    return finish(figure, title, "Year", axis_label("incidence", main.unit))
