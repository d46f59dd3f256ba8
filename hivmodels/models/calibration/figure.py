"""The probability of testing recent against time since infection, with the panel's shares."""

from typing import Any

from matplotlib.figure import Figure

from hivmodels.data.keys import ALL_SITES
from hivmodels.inference.result import Result
from hivmodels.report.plots import draw_curve, select_rows
from hivmodels.report.style import finish, panels, site_label

_PERIODS = 12
_MOST_PANELS = 12


def plot_recency(result: Result, **keys: Any) -> Figure:
    rows, cells = select_rows(result, "probability_recent", **keys), result.inputs["early_visits"]
    cutoff = result.spec["options"]["cutoff_days"]
    cells = cells.assign(period=cells.age_start // (cutoff / _PERIODS), days=cells.age_start * cells.trials)
    largest = cells.groupby("site").trials.sum().sort_values(ascending=False).index
    sites = [site for site in largest if site in set(rows.site)][:_MOST_PANELS] or list(rows.site.unique())
    figure, grid = panels(len(sites), sharex=True, sharey=True)
    for panel, site in zip(grid, sites, strict=True):
        draw_curve(panel, rows[rows.site == site].assign(x=lambda curve: curve.age_start), name="Fitted")
        seen = cells[cells.site == site].groupby("period")[["days", "events", "trials"]].sum()
        area = 4 + 50 * seen.trials / seen.trials.max()
        panel.scatter(seen.days / seen.trials, 100 * seen.events / seen.trials, area, "0.2", label="Observed")
        panel.axvline(cutoff, color="0.4", linewidth=0.7, linestyle=":", label="Cutoff")
        panel.set_title("" if site == ALL_SITES else f"Subtype {site_label(site)}", fontsize="medium")
    title = f"Probability of testing recent: median and {100 * result.interval:g}% credible interval"
    return finish(figure, title, "Days since infection", "Testing recent (%)")
