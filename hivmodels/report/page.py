"""report.html: one self-contained page."""

import base64
import io
from collections.abc import Mapping, Sequence

import matplotlib
import pandas as pd
import tomli_w
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from hivmodels.inference.checks.predictive_checks import Finding
from hivmodels.inference.result import Result
from hivmodels.report import html, tables
from hivmodels.report.check_plots import plot_finding
from hivmodels.report.csv_files import as_csv
from hivmodels.report.finding import Advice, by_sex, quoted_row

_MOST_ROWS = 150


def render(
    result: Result,
    finding: str,
    advice: Advice | None,
    figures: Sequence[Figure],
    checks: Sequence[Finding],
    priors: Finding,
    own_tables: Mapping[str, pd.DataFrame],
) -> str:
    """The first of `figures` goes with the finding. A model's `own_tables`, by caption, come before the others."""
    headline = result.about["headline"]
    indicators = [name for name in result.estimates.indicator.unique() if not name.endswith("_share_negative")]
    # A source's fit is shown unless it is a mere few points; its other checks only when they fail.
    pictured = [check for check in checks if (check.name == "fit" and len(check.table) > 3) or not check.passed]
    return html.render(
        "report",
        result=result,
        about=result.about,
        finding=finding,
        by_sex=by_sex(result, quoted_row(result, advice)),
        advice=advice,
        pictures=[_picture(figure) for figure in figures],
        own_tables=[
            {"name": "table", "caption": caption, "rows": rows, "csv": _download(rows), "partial": False}
            for caption, rows in own_tables.items()
        ],
        has_medians=any(tables.point_column(name) == "median" for name in indicators),
        main_table=_table(result, headline, advice),
        other_tables=[_table(result, name, advice) for name in indicators if name != headline],
        checks=checks,
        failed=[check for check in checks if not check.passed],
        check_pictures=[_picture(plot_finding(check), f"{tables.words(check.words)}. ") for check in pictured],
        priors=priors,
        spec=tomli_w.dumps(result.spec),
    )


def _table(result: Result, indicator: str, advice: Advice | None) -> dict[str, str | bool | pd.DataFrame]:
    rows = tables.in_bands(result.estimates, indicator)
    shown = tables.cut_down(rows, _MOST_ROWS)
    # A phone shows only the first columns. So the method to quote leads, and a lone date moves to the caption.
    ordered = shown.sort_values("method", key=lambda method: method != (advice and advice.method), kind="stable")
    table, caption = tables.readable(ordered, result.total_label), tables.caption(result, rows)
    if advice and (quoted := tables.words(advice.method)) in table:
        table = table.sort_values(quoted, key=lambda cells: cells == "", kind="stable")
    if "Year" in table and table.Year.nunique() == 1:
        subject, colon, rest = caption.partition(":")
        caption = f"{subject}, {table.pop('Year').iloc[0]}{colon}{rest}"
    headings = {"Age": result.about["age_axis"], "Site": result.site_word.capitalize()}
    return {
        "name": indicator,
        "caption": caption,
        "rows": table.rename(columns=headings | {tables.words(result.spec["model"]): "Modelled"}),
        "csv": _download(shown),
        "partial": len(shown) < len(rows),
    }


def _download(rows: pd.DataFrame) -> str:
    # The mark tells Excel that the text is UTF-8.
    return base64.b64encode(as_csv(rows).encode("utf-8-sig")).decode()


def _picture(figure: Figure, subject: str = "") -> dict[str, str | int]:
    """SVG whose text stays text, so that the reader's fonts draw any script."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hivmodels"}):
        # Not `savefig`, which draws everything twice.
        FigureCanvasSVG(figure).print_svg(picture, metadata={"Date": None})
    return {
        "data": base64.b64encode(picture.getvalue()).decode(),
        "alt": f"{subject}{figure.get_suptitle()}. The tables give the numbers.",
        "width": round(figure.get_figwidth() * 96),
    }
