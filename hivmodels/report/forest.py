"""A forest plot: one row for each term, with its estimate and credible interval."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hivmodels.inference.estimates import RATIO, matching, no_match
from hivmodels.inference.result import Result
from hivmodels.report import style, tables

# On a log scale, a limit further below the highest than this is cut off.
_WIDEST_RANGE = 1e3


def plot_terms(result: Result, indicator: str, **keys: object) -> Figure:
    """Ratios are drawn on a log scale, with a line at 1."""
    rows = result.estimates[result.estimates.term.notna()]
    if not (keep := matching(rows, indicator=indicator, **keys)).any():
        raise no_match(rows, indicator=indicator, **keys)
    rows = rows[keep]
    unit, places = rows.unit.iloc[0], -np.arange(len(rows))
    point, lower, upper = tables.display_unit(unit)[0] * rows[["median", "lower", "upper"]].to_numpy().T
    figure, (panel,) = style.panels(1, height=0.5 + 0.3 * len(rows))
    figure.set_figwidth(7.5)
    panel.hlines(places, lower, upper, color=style.COLOURS[0], linewidth=1.6)
    panel.plot(point, places, "s", color=style.COLOURS[0], markersize=5)
    if unit == RATIO:
        panel.set_xscale("log")
        left, right = max(min(lower.min(), 0.8), upper.max() / _WIDEST_RANGE) / 1.15, max(upper.max(), 1.25) * 1.15
        steps = (1, 1.5, 2, 3, 5, 7) if right / left < 12 else (1, 2, 5) if right / left < 200 else (1,)
        panel.set_xlim(left, right)
        panel.xaxis.set_major_locator(LogLocator(subs=steps))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.axvline(float(unit == RATIO), color="0.3", linewidth=0.8, linestyle="--")
    panel.set_yticks(places, map(style.site_label, _labels(rows)))
    panel.set_ylim(places[-1] - 0.6, 0.6)
    numbers = panel.secondary_yaxis("right")
    numbers.set_yticks(places, list(rows.apply(tables.with_interval, axis=1)))
    numbers.tick_params(length=0)
    numbers.spines["right"].set_visible(False)
    return style.finish(figure, tables.caption(result, rows), tables.axis_label(indicator, unit))


def _labels(rows: pd.DataFrame) -> list[str]:
    parts = [rows.term.map(tables.term_label)]
    parts += [rows.sex.map(tables.SEX_LABELS)] * (rows.sex.nunique() > 1)
    parts += [rows.method.str.replace("_", " ")] * (rows.method.nunique() > 1)
    return [", ".join(label) for label in zip(*parts, strict=True)]
