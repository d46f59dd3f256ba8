"""Figures of estimates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.errors import InputError, unknown
from hivmodels.inference.checks.predictive_checks import Finding
from hivmodels.inference.estimates import PER_PERSON_YEAR, matching, no_match
from hivmodels.inference.result import Result
from hivmodels.report.check_plots import for_display, observed_and_predicted
from hivmodels.report.style import COLOURS, MARKERS, finish, literal, panels, site_label, with_legend
from hivmodels.report.tables import (
    SEX_LABELS,
    axis_label,
    describe_group,
    display_unit,
    headline_rows,
    when,
    words,
)

_MOST_SITES = 4
_MOST_LINES = 4
_MOST_INTERVALS = 60
_MOST_LABELLED = 150
_ROOM_FOR_FLARES = 0.3
# Beside other methods, a curve is not drawn at an end where its interval is this many times as wide as the usual one.
_TOO_WIDE = 2.5


def select_rows(result: Result, indicator: str, **keys: Any) -> pd.DataFrame:
    """An indicator's rows, in the units of plots."""
    estimates = result.marked_estimates
    if indicator not in set(estimates.indicator):
        raise InputError(unknown("indicator", indicator, set(estimates.indicator)))
    rows = estimates[matching(estimates, indicator=indicator, **keys)]
    if rows.empty:
        raise no_match(estimates, indicator=indicator, **keys)
    if "level" in rows and "site" not in keys:
        rows = rows[rows.level.isin([SITE_LEVEL, ALL_SITES])]
    factor = display_unit(rows.unit.iloc[0])[0]
    return rows.assign(**{column: factor * rows[column] for column in ("median", "lower", "upper")})


def _label(rows: pd.DataFrame) -> str:
    return axis_label(rows.indicator.iloc[0], rows.unit.iloc[0])


def _title(result: Result, subject: str) -> str:
    return f"{subject}: median and {100 * result.interval:g}% credible interval"


def plot_estimates(
    result: Result, indicator: str, by: str | None = None, advised: str | None = None, **keys: Any
) -> Figure:
    """By age where there are several ages, or else by year, or else as a list of intervals.

    The `advised` method comes first. By age it is drawn in its bands, if it has no curve.
    """
    rows = select_rows(result, indicator, **keys)
    rows = rows.sort_values("method", key=lambda methods: methods != advised, kind="stable")
    if by not in (None, "age", "year"):
        raise InputError(unknown("axis", by, ("age", "year")))
    by = by or next((key for key in ("age", "year") if _finest(rows, key).x.nunique() > 2), None)
    if by is None:
        return _intervals(result, rows)
    every_site, methods, rows = set(rows.site), set(rows.method), _few_sites(rows)
    in_bands, rows = rows[rows.method == advised], _finest(rows, by)
    has_no_curve = by == "age" and in_bands.age_start.notna().any() and advised not in set(rows.method)
    if has_no_curve:
        rows = pd.concat([_apart(in_bands), rows])
    points = len(rows)
    rows = _informative(rows) if by == "age" and len(methods) > 1 else rows
    left_out = "\nA curve stops where it is too uncertain, or below zero" * (len(rows) < points)
    subject = words(indicator) + _sites_shown(set(rows.site), every_site)
    if rows.method.nunique() == 1 and (len(methods) > 1 or advised) and rows.method.iloc[0] != result.spec["model"]:
        # One curve has no legend, and may not be by the method that is quoted beside it.
        subject += f" by the {words(rows.method.iloc[0], capital=False)} method"
    # Lines for a few of the times would differ from site to site, so each site then shows its latest.
    staggered = by == "age" and rows.groupby("site").year_start.min().nunique() > 1
    if staggered:
        rows = pd.concat(result.without_forecasts(site) for _, site in rows.groupby("site", sort=False))
        rows = rows[rows.year_start == rows.groupby("site").year_start.transform("max")]
    if by == "year":
        rows = _main_band(rows)
        subject += describe_group(rows.iloc[0], only=["age"], prefix=", ")
    elif rows.year_start.nunique() == 1:
        subject += describe_group(rows.iloc[0], only=["year"], prefix=" ")
    sites, sexes = list(rows.site.unique()), _sexes(rows)
    columns = len(sexes) if len(sexes) > 1 else 2
    figure, grid = panels(len(sites) * len(sexes), columns, sharex=True, sharey=True)
    for index, (name, series) in enumerate(_series(rows, by)):
        for (site, sex), curve in series.groupby(["site", "sex"]):
            panel = grid[sites.index(site) * len(sexes) + sexes.index(sex)]
            is_by_period = by == "year" and (curve.year_end - curve.year_start > 1).all()
            if is_by_period or (has_no_curve and (curve.method == advised).all()):
                _draw_levels(panel, curve, by, index, name)
            else:
                draw_curve(panel, curve.sort_values("x"), index, name)
            if by == "year":
                shade_projection(panel, curve)
            panel.set_title(_heading(site, sex, sites) + f", {when(curve.iloc[0])}" * staggered, fontsize="medium")
    _limit_to_bulk(grid[0], rows)
    if by == "year" and rows.lower.min() > 0:
        # An axis that started higher would make a small change look large.
        grid[0].set_ylim(bottom=0)
    for panel in grid:
        if rows.lower.min() < 0:
            panel.axhline(0, color="0.4", linewidth=0.7)
        panel.locator_params(axis="x", integer=True, nbins=6)
    axis = result.about["age_axis"] if by == "age" else "Year"
    return finish(figure, _title(result, subject) + left_out, axis, _label(rows))


def _apart(rows: pd.DataFrame) -> pd.DataFrame:
    """Bands of age that do not overlap: those that cover the most ages, and of such sets the finest."""
    bands = pd.IntervalIndex.from_arrays(rows.age_start, rows.age_end, closed="left")
    chains: list[list[pd.Interval]] = [[]]
    for band in sorted(band for band in bands.dropna().unique() if np.isfinite(band.length)):
        chains.append([*max((own for own in chains if not own or own[-1].right <= band.left), key=_reach), band])
    kept = max(chains, key=_reach)
    return rows.assign(x=bands.mid.to_numpy())[bands.isin(kept)]


def _reach(bands: list[pd.Interval]) -> tuple[float, int]:
    return sum(band.length for band in bands), len(bands)


def _informative(rows: pd.DataFrame) -> pd.DataFrame:
    """Each curve without the ends where its interval is far wider than the others', or its incidence is negative."""
    width = rows.upper - rows.lower
    is_negative = (rows.indicator == "incidence") & ((rows["median"] < 0) | (rows.lower < -width.median() / 2))
    says_something = (width <= _TOO_WIDE * width.median()) & ~is_negative
    ages = rows.x.where(says_something | (rows.age_end - rows.age_start > 1))
    curves = ages.groupby([rows.method, rows.site, rows.sex, rows.year_start], dropna=False)
    kept = rows.x.between(curves.transform("min"), curves.transform("max"))
    return rows[kept] if kept.any() else rows


def shade_projection(panel: Axes, rows: pd.DataFrame) -> None:
    """On an axis of years. Projected dates are shaded from the last date that is not."""
    if rows.is_projection.any():
        start = min(rows.year_start[rows.is_projection].min(), rows.year_end[~rows.is_projection].max())
        panel.axvspan(start, rows.year_end.max(), color="0.9", linewidth=0, zorder=0, label="Projected")


def mark_target(figure: Figure, year: int, incidence: float) -> None:
    """On a figure of one curve of incidence by year."""
    panel, level = figure.axes[0], display_unit(PER_PERSON_YEAR)[0] * incidence
    panel.plot(year + 0.5, level, "D", color=COLOURS[5], markersize=6, label=f"Target for {year}")
    with_legend(figure)


def _limit_to_bulk(panel: Axes, rows: pd.DataFrame) -> None:
    """A band that flares at the end of its range runs off the figure, so that it does not flatten every curve."""
    low, high = min(rows["median"].min(), rows.lower.quantile(0.1)), max(rows["median"].max(), rows.upper.quantile(0.9))
    room = _ROOM_FOR_FLARES * (high - low)
    bottom, top = max(rows.lower.min(), low - room), min(rows.upper.max(), high + room)
    if top > bottom:
        panel.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))


def draw_curve(panel: Axes, curve: pd.DataFrame, index: int = 0, name: str | None = None) -> None:
    colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)] if len(curve) < 12 else None
    if len(curve) > 1:
        panel.fill_between(curve.x, curve.lower, curve.upper, color=colour, alpha=0.16, linewidth=0)
    else:
        panel.vlines(curve.x, curve.lower, curve.upper, color=colour)
    panel.plot(
        curve.x,
        curve["median"],
        color=colour,
        linestyle=("-", "--", ":")[index % 3],
        marker=marker,
        markersize=3,
        label=name,
    )


def _draw_levels(panel: Axes, rows: pd.DataFrame, key: str, index: int, name: str | None) -> None:
    """Each is an average over its years or its ages, so it is drawn level across them."""
    colour, starts, ends = COLOURS[index % len(COLOURS)], rows[f"{key}_start"], rows[f"{key}_end"]
    style: dict[str, Any] = {"color": colour, "linestyle": ("-", "--", ":")[index % 3], "label": name}
    if key == "age":
        # Curves of other methods share the panel, and would hide a shaded band.
        style |= {"linewidth": 3, "zorder": 3}
        panel.vlines(rows.x, rows.lower, rows.upper, color=colour, linewidth=2, zorder=3)
    else:
        for start, end, lower, upper in zip(starts, ends, rows.lower, rows.upper, strict=True):
            panel.fill_between((start, end), lower, upper, color=colour, alpha=0.16, linewidth=0)
    panel.hlines(rows["median"], starts, ends, **style)


def _heading(site: str, sex: str, sites: Sequence[str]) -> str:
    return SEX_LABELS[sex].capitalize() if list(sites) == [ALL_SITES] else f"{site_label(site)}: {SEX_LABELS[sex]}"


def _sexes(rows: pd.DataFrame) -> list[str]:
    return sorted(rows.sex.unique(), key=lambda sex: (sex == BOTH_SEXES, sex))


def _finest(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """The points of a curve, or else its narrow bands, placed at `x`."""
    start, width = rows[f"{key}_start"], rows[f"{key}_end"] - rows[f"{key}_start"]
    if width.isna().all():
        return rows.assign(x=np.nan)
    if key == "year" and (width > 0).all():
        # Periods between surveys differ in length, and none is a total of others.
        return rows.assign(x=start + width / 2)
    return rows.assign(x=start + width / 2)[width <= (0 if (width == 0).any() else width.median())]


def _main_band(rows: pd.DataFrame) -> pd.DataFrame:
    main = headline_rows(rows).iloc[0]
    return (
        rows if np.isnan(main.age_start) else rows[(rows.age_start == main.age_start) & (rows.age_end == main.age_end)]
    )


def _few_sites(rows: pd.DataFrame) -> pd.DataFrame:
    """The total alone, or the first few, where a panel for each site would be unreadable."""
    sites = list(rows.site.unique())
    if len(set(sites) - {ALL_SITES}) <= _MOST_SITES:
        return rows
    return rows[rows.site.isin([ALL_SITES] if ALL_SITES in sites else sites[:_MOST_SITES])]


def _sites_shown(shown: set[str], every: set[str]) -> str:
    if shown == every:
        return ""
    count = len(every - {ALL_SITES})
    return f", total of {count} sites" if shown == {ALL_SITES} else f", {len(shown)} of {count} sites"


def _series(rows: pd.DataFrame, by: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """A line for each method; by age also for each time, or for a few of many."""
    times = ["year_start", "year_end"]
    by_time = by == "age" and rows.groupby(["site", "sex", "method", "x"]).size().max() > 1
    if by_time:
        order = rows.groupby(times, dropna=False).ngroup()
        shown = min(order.nunique(), max(_MOST_LINES // rows.method.nunique(), 2))
        # The last time with data is always among them, and then the end of any projection.
        last = order.max() if rows.is_projection.all() else order[~rows.is_projection].max()
        with_data = np.linspace(last, 0, shown - (last < order.max())).round()
        rows = rows[order.isin([*with_data, order.max()])]
    for _, series in rows.groupby(["method", *times] if by_time else ["method"], sort=False, dropna=False):
        first = series.iloc[0]
        method = words(first.method) if rows.method.nunique() > 1 else "" if by_time else "Estimate"
        yield f"{method} {when(first) * bool(by_time)}".strip(), series


def _intervals(result: Result, rows: pd.DataFrame) -> Figure:
    if len(rows) > _MOST_INTERVALS and rows.site.nunique() > 1:
        return _forest(result, rows, ())
    figure, (panel,) = panels(1, height=0.7 + 0.26 * len(rows))
    positions = np.arange(len(rows))
    _points(panel, rows, positions, 0)
    method = rows.method.map(lambda name: f" ({words(name, capital=False)})" * (rows.method.nunique() > 1))
    names = rows.apply(describe_group, axis=1)
    if (rows.sex == BOTH_SEXES).all():
        names = names.str.replace(r"^both sexes (at )?", "", regex=True).replace("both sexes", "all")
    panel.set_yticks(positions, (names + method).map(literal))
    panel.set_ylim(len(rows) - 0.4, -0.6)
    return finish(figure, _title(result, words(rows.indicator.iloc[0])), _label(rows))


def _points(panel: Axes, rows: pd.DataFrame, positions: Any, index: int, name: str | None = None) -> None:
    colour = COLOURS[index % len(COLOURS)]
    panel.hlines(positions, rows.lower, rows.upper, color=colour, linewidth=1.2)
    panel.plot(rows["median"], positions, MARKERS[index % len(MARKERS)], color=colour, markersize=4, label=name)


def plot_sites(result: Result, indicator: str, by_site: Sequence[Finding], **keys: Any) -> Figure:
    """Each site's estimate, beside how far the model moved each site from its own data."""
    return _forest(result, select_rows(result, indicator, **keys), by_site)


def _forest(result: Result, rows: pd.DataFrame, by_site: Sequence[Finding]) -> Figure:
    rows = _main_band(result.without_forecasts(rows))
    rows = rows[rows.sex == BOTH_SEXES] if set(rows.site[rows.sex == BOTH_SEXES]) == set(rows.site) else rows
    is_single = not rows.duplicated(["site", "method"]).any()
    rows = rows if is_single else pd.concat(headline_rows(site) for _, site in rows.groupby("site"))
    methods = list(rows.method.unique())
    medians = rows.groupby("site")["median"].first().sort_values(ascending=False)
    position = {site: i for i, site in enumerate(sorted(medians.index, key=lambda site: site == ALL_SITES))}
    height = 1 + min(len(position), _MOST_LABELLED) * (0.14 + 0.07 * len(methods))
    figure, grid = panels(1 + len(by_site), height=height, sharey=True)
    for index, method in enumerate(methods):
        own = rows[rows.method == method]
        _points(grid[0], own, own.site.map(position) + 0.7 * ((index + 0.5) / len(methods) - 0.5), index, words(method))
    one_time = rows.year_start.nunique() <= 1
    times = {row.site: "" if one_time else f" ({when(row)})" for row in rows.itertuples()}
    without_data = set(rows.site[~rows.has_data]) if "has_data" in rows else set()
    labels = {i: site_label(site) + times[site] + " (no data)" * (site in without_data) for site, i in position.items()}
    labels = labels if len(labels) <= _MOST_LABELLED else {}
    grid[0].set_yticks(list(labels), list(labels.values()))
    grid[0].set(xlabel=_label(rows), ylim=(len(position) - 0.4, -0.6))
    for panel, finding in zip(grid[1:], by_site, strict=True):
        table, label = for_display(finding)
        observed_and_predicted(panel, table, table.site.map(position).to_numpy())
        panel.set_xlabel(label)
        panel.set_title("Shrinkage of the data", fontsize="medium")
    shared = ["sex", "age"] + ["year"] * one_time
    subject = words(rows.indicator.iloc[0]) + describe_group(rows.iloc[0], only=shared, prefix=", ")
    return finish(figure, _title(result, subject))


def plot_surface(result: Result, indicator: str, **keys: Any) -> Figure:
    """The posterior median by age and time, for one method."""
    rows = _finest(_few_sites(select_rows(result, indicator, **keys)), "age").rename(columns={"x": "age"})
    rows = _finest(rows[rows.method == rows.method.iloc[0]], "year")
    if rows.age.nunique() < 2 or rows.x.nunique() < 2:
        raise InputError(f"That figure needs {indicator} at two or more ages and times.")
    sites, sexes = list(rows.site.unique()), [sex for sex in _sexes(rows) if sex != BOTH_SEXES] or [BOTH_SEXES]
    rows = rows[rows.sex.isin(sexes)]
    groups = list(rows.groupby(["site", "sex"], sort=False))
    figure, grid = panels(len(groups), 2, sharex=True, sharey=True)
    for panel, ((site, sex), group) in zip(grid, groups, strict=True):
        medians = group.pivot_table("median", "age", "x")
        limits = {"vmin": min(rows["median"].min(), 0), "vmax": rows["median"].max()}
        mesh = panel.pcolormesh(medians.columns, medians.index, medians, shading="nearest", rasterized=True, **limits)
        panel.set_title(_heading(site, sex, sites), fontsize="medium")
        panel.locator_params(axis="x", integer=True, nbins=4)
        if group.is_projection.any():
            start = group.year_start[group.is_projection].min()
            panel.axvline(start, color="white", linestyle="--", linewidth=1)
            panel.text(start, 0.97, " Projected", color="white", va="top", transform=panel.get_xaxis_transform())
    finish(figure, f"{words(indicator)} by age and time: posterior median", "Year", result.about["age_axis"])
    figure.colorbar(mesh, ax=grid, label=_label(rows), shrink=0.9)
    return figure


def plot_together(result: Result, indicators: Sequence[str], reference: float | None = None, **keys: Any) -> Figure:
    """Indicators by year, side by side; the last has a line at `reference`."""
    tables = [_finest(_main_band(_few_sites(select_rows(result, name, **keys))), "year") for name in indicators]
    figure, grid = panels(len(tables), height=3.2, sharex=True)
    for panel, rows in zip(grid, tables, strict=True):
        rows = rows[rows.sex == _sexes(rows)[-1]]
        for index, ((site, _), curve) in enumerate(rows.groupby(["site", "method"])):
            draw_curve(panel, curve.sort_values("x"), index, site_label(site))
            shade_projection(panel, curve)
        panel.set_ylabel(_label(rows))
        panel.locator_params(axis="x", integer=True, nbins=6)
    if reference is not None:
        grid[-1].axhline(reference, color="0.3", linewidth=0.8)
    return finish(
        figure, _title(result, " and ".join(words(name, capital=name == indicators[0]) for name in indicators)), "Year"
    )
