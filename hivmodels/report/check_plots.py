"""A figure for each kind of check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from hivmodels.data.keys import ALL_SITES
from hivmodels.inference.checks.predictive_checks import Finding
from hivmodels.inference.checks.prior_sensitivity import MOSTLY
from hivmodels.inference.estimates import PROPORTION
from hivmodels.report.style import COLOURS, SEX_COLOURS, finish, panels, site_label
from hivmodels.report.tables import SEX_LABELS, axis_label, display_unit, words, year_label

_MOST_PANELS = 9
_OPEN_BAND_SHOWN = 10


def plot_finding(finding: Finding) -> Figure:
    draw = {"fit": _fit, "coverage": _coverage, "pit": _pit, "dispersion": _residuals, "priors": _priors}
    draw |= {"conflicts": _conflicts}
    return draw.get(finding.name, _by_one_key)(finding)


def for_display(finding: Finding) -> tuple[pd.DataFrame, str]:
    table, unit = finding.table, finding.table.unit.iloc[0]
    if unit == PROPORTION and "upper" in table:
        # A replicate of a fraction of a person can be a whole event.
        table = table.assign(upper=table.upper.clip(upper=1))
    columns = table.columns.intersection(["observed", "predicted", "lower", "upper"])
    table = table.assign(**{column: display_unit(unit)[0] * table[column] for column in columns})
    if "age_start" in table:
        end = table.age_end.where(np.isfinite(table.age_end), table.age_start + _OPEN_BAND_SHOWN)
        table["age"] = (table.age_start + end) / 2
    return table, axis_label(finding.words, unit)


def _against(panel: Axes, rows: pd.DataFrame, x: str) -> None:
    for sex, group in rows.sort_values(x).groupby("sex"):
        colour, who = SEX_COLOURS[sex], SEX_LABELS[sex].capitalize()
        if len(group) > 1:
            panel.fill_between(group[x], group.lower, group.upper, color=colour, alpha=0.16, linewidth=0)
        else:
            panel.vlines(group[x], group.lower, group.upper, color=colour, alpha=0.3, linewidth=6)
        line, marker = ("--", "s") if sex == "male" else ("-", "o")
        panel.plot(group[x], group.predicted, color=colour, linestyle=line, label=f"{who}, predicted")
        panel.plot(group[x], group.observed, marker, color=colour, markersize=3.5, label=f"{who}, observed")


def _fit(finding: Finding) -> Figure:
    table, label = for_display(finding)
    title = "Observed, and predicted with 95% interval"
    x = "age" if table.age.nunique() > 1 else "year"
    others = ["site", "year"] if x == "age" else ["site"]
    groups = list(table.groupby(others, dropna=False))
    if table[x].nunique() < 2 or len(groups) > _MOST_PANELS:
        figure, (panel,) = panels(1, height=4)
        band, dot = "95% predictive interval", "A site, sex, year and age group"
        panel.vlines(table.predicted, table.lower, table.upper, color="0.8", linewidth=1, label=band)
        panel.plot(table.predicted, table.observed, "o", color=COLOURS[0], markersize=3, label=dot)
        panel.axline((table.predicted.mean(),) * 2, slope=1, color="0.3", linewidth=0.8)
        return finish(figure, label, "Predicted", "Observed")
    figure, grid = panels(len(groups), sharex=True, sharey=True)
    for panel, (_, rows) in zip(grid, groups, strict=True):
        _against(panel, rows, x)
        first = rows.iloc[0]
        site = site_label(first.site) if first.site != ALL_SITES else ""
        year = year_label(first.year, first.year) if x == "age" else ""
        panel.set_title(", ".join(filter(None, [site, year])), fontsize="medium")
    return finish(figure, title, finding.age_axis if x == "age" else "Year", label)


def _by_one_key(finding: Finding) -> Figure:
    table, label = for_display(finding)
    title = f"By {finding.name}: observed, and predicted with 95% interval"
    if finding.name in ("age", "year"):
        figure, (panel,) = panels(1, height=3.2)
        _against(panel, table, finding.name)
        return finish(figure, title, finding.age_axis if finding.name == "age" else "Year", label)
    figure, (panel,) = panels(1, height=0.8 + 0.22 * len(table))
    names = table.site.map(site_label) if finding.name == "site" else table.sex.map(SEX_LABELS).str.capitalize()
    observed_and_predicted(panel, table, np.arange(len(table)))
    panel.set_yticks(range(len(table)), names)
    panel.set_ylim(len(table) - 0.4, -0.6)
    return finish(figure, title, label)


def observed_and_predicted(panel: Axes, table: pd.DataFrame, positions: np.ndarray) -> None:
    panel.hlines(positions, table.lower, table.upper, color="0.85", linewidth=4)
    panel.hlines(positions, table.observed, table.predicted, color="0.2", linewidth=1)
    panel.plot(table.observed, positions, "o", color="0.2", markerfacecolor="white", markersize=5, label="Observed")
    panel.plot(table.predicted, positions, "|", color="0.1", markersize=8, markeredgewidth=2, label="Predicted")


def _coverage(finding: Finding) -> Figure:
    table = 100 * finding.table
    figure, (panel,) = panels(1)
    panel.vlines(table.interval, table.lower, table.upper, color="0.8", linewidth=8, label="95% of replicates")
    panel.plot(table.interval, table.observed, "o", color=COLOURS[0], label="Observed")
    panel.set_xticks(table.interval)
    return finish(figure, f"{words(finding.words)}: interval coverage", "Predictive interval (%)", "Rows inside (%)")


def _pit(finding: Finding) -> Figure:
    rows = len(finding.table)
    bins = int(np.clip(rows // 10, 4, 20))
    figure, (panel,) = panels(1)
    panel.axhspan(*binom.interval(0.95, rows, 1 / bins), color="0.88", label="95% range if uniform")
    panel.hist(finding.table.pit, bins, range=(0, 1), histtype="step", color=COLOURS[0], linewidth=2, label="Observed")
    return finish(figure, f"{words(finding.words)}: randomised PIT", "Probability of a lower value", "Rows")


def _residuals(finding: Finding) -> Figure:
    table, label = for_display(finding)
    figure, (panel,) = panels(1)
    panel.axhspan(-1.96, 1.96, color="0.9", label="About 95% belong here")
    panel.plot(
        table.predicted, table.residual, "o", color=COLOURS[0], markersize=3, alpha=0.7, label="A row of the data"
    )
    return finish(figure, "Scatter around the predictions", f"Predicted: {label}", "Residual (standard deviations)")


def _priors(finding: Finding) -> Figure:
    indicators = list(finding.table.groupby("indicator", sort=False)) if len(finding.table) else []
    figure, grid = panels(2, height=0.8 + 0.3 * len(indicators), sharey=True)
    for panel, column, limits in zip(grid, ("prior_share", "shift"), ((MOSTLY,), (-MOSTLY, MOSTLY)), strict=True):
        for position, (_, rows) in enumerate(indicators):
            panel.plot(rows[column], np.full(len(rows), position), "o", color=COLOURS[0], markersize=4, alpha=0.4)
        for limit in limits:
            panel.axvline(limit, color=COLOURS[5], linestyle="--", linewidth=1)
    grid[0].set_yticks(range(len(indicators)), [words(name) for name, _ in indicators])
    grid[0].set(xlabel="Share of precision", xlim=(-0.05, 1.05), ylim=(len(indicators) - 0.4, -0.6))
    grid[1].set_xlabel("Pull (posterior SDs)")
    return finish(figure, "What the priors contribute; each dot is an estimate")


def _conflicts(finding: Finding) -> Figure:
    table, positions = finding.table, np.arange(len(finding.table))
    factor = display_unit(table.unit.iloc[0])[0]
    figure, (panel,) = panels(1, height=0.8 + 0.3 * len(table))
    panel.hlines(positions, factor * table.lower, factor * table.upper, color=COLOURS[0])
    panel.plot(factor * table["median"], positions, "o", color=COLOURS[0])
    panel.set_yticks(positions, ["Every source", *(f"Without {name}" for name in table.description[1:])])
    panel.set_ylim(len(table) - 0.4, -0.6)
    return finish(figure, "What each source contributes", axis_label(table.indicator.iloc[0], table.unit.iloc[0]))
