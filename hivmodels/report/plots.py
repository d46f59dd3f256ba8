"""Figures of estimates. They are made without pyplot, so they need no display."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.errors import InputError, unknown
from hivmodels.inference.estimates import matching
from hivmodels.inference.result import Result
from hivmodels.report.tables import SEX_LABELS, describe_group, display_unit, words, year_label

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MOST_SITES = 4


def literal(text: str) -> str:
    """Matplotlib would typeset what lies between two dollar signs."""
    return text.replace("$", r"\$")


def plot_estimates(result: Result, indicator: str, **keys: Any) -> Figure:
    estimates = result.estimates
    if indicator not in set(estimates.indicator):
        raise InputError(unknown("indicator", indicator, set(estimates.indicator)))
    rows = estimates[matching(estimates, indicator=indicator, **keys)]
    if rows.empty:
        raise InputError(f"No estimate of {indicator} has {keys}. See fit.estimates for those there are.")
    factor, unit = display_unit(rows.unit.iloc[0])
    rows = rows.assign(**{column: factor * rows[column] for column in ("mean", "lower", "upper")})
    axis = next((key for key in ("age", "year") if rows[f"{key}_start"].nunique() > 2), None)
    label = f"{words(indicator)}{unit and f' ({unit})'}"
    figure = _curves(rows, axis, label) if axis else _intervals(rows, label)
    figure.suptitle(f"{words(indicator)}: mean and {100 * result.interval:g}% interval", fontsize="medium")
    return figure


def _curves(rows: pd.DataFrame, axis: str, label: str) -> Figure:
    start, width = rows[f"{axis}_start"], rows[f"{axis}_end"] - rows[f"{axis}_start"]
    rows = rows.assign(x=start + width / 2)[width <= (0 if (width == 0).any() else width.median())]
    if rows.site.nunique() > _MOST_SITES:
        rows = rows[
            rows.site == ALL_SITES
            if (rows.site == ALL_SITES).any()
            else rows.site.isin(rows.site.unique()[:_MOST_SITES])
        ]
    if axis == "year":
        rows = rows[(rows.age_end - rows.age_start).fillna(0).pipe(lambda span: span == span.max())]
    sites, sexes = rows.site.unique(), sorted(rows.sex.unique(), key=lambda sex: (sex == BOTH_SEXES, sex))
    figure = Figure((max(3.4 * len(sexes), 5), 1 + 2.6 * len(sites)), layout="constrained")
    panels = figure.subplots(len(sites), len(sexes), sharex=True, sharey=True, squeeze=False)
    lines = {}
    for index, (name, series) in enumerate(_series(rows, axis)):
        for (site, sex), curve in series.groupby(["site", "sex"]):
            panel, curve = panels[list(sites).index(site), sexes.index(sex)], curve.sort_values("x")
            colour, style = COLOURS[index % len(COLOURS)], ("-", "--", ":")[index % 3]
            panel.fill_between(curve.x, curve.lower, curve.upper, color=colour, alpha=0.16, linewidth=0)
            (lines[name],) = panel.plot(curve.x, curve["mean"], color=colour, linestyle=style)
            place = "" if list(sites) == [ALL_SITES] else f"{'All sites' if site == ALL_SITES else site}: "
            panel.set_title(
                literal(place + SEX_LABELS[sex] if place else SEX_LABELS[sex].capitalize()), fontsize="medium"
            )
    for panel in panels.flat:
        _tidy(panel)
        if rows.lower.min() < 0:
            panel.axhline(0, color="0.4", linewidth=0.7)
    for panel in panels[-1]:
        panel.set_xlabel("Age (years)" if axis == "age" else "Year")
    figure.supylabel(label, fontsize="medium")
    if len(lines) > 1:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 4), frameon=False)
    return figure


def _series(rows: pd.DataFrame, axis: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """A line for each method; by age also for each year, or just the first and last of many."""
    by_year = axis == "age" and rows.groupby(["site", "sex", "method"]).year_start.nunique().max() > 1
    years = np.sort(rows.year_start.unique())
    if by_year and len(years) * rows.method.nunique() > len(COLOURS):
        rows = rows[rows.year_start.isin(years[[0, -1]])]
    for _, series in rows.groupby(["method", "year_start"] if by_year else ["method"], sort=False):
        first = series.iloc[0]
        method = words(first.method) if rows.method.nunique() > 1 or not by_year else ""
        yield f"{method} {year_label(first.year_start, first.year_end) if by_year else ''}".strip(), series


def _intervals(rows: pd.DataFrame, label: str) -> Figure:
    figure = Figure((7.5, 1.4 + 0.26 * len(rows)), layout="constrained")
    panel, position = figure.subplots(), np.arange(len(rows))
    panel.hlines(position, rows.lower, rows.upper, color=COLOURS[0])
    panel.plot(rows["mean"], position, "o", color=COLOURS[0], markersize=4)
    method = rows.method.map(lambda name: f" ({words(name).lower()})" if rows.method.nunique() > 1 else "")
    panel.set_yticks(position, (rows.apply(describe_group, axis=1) + method).map(literal))
    panel.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
    _tidy(panel)
    return figure


def _tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)
