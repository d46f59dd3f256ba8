"""report.html: one self-contained page."""

import base64
import hashlib
import io
from collections.abc import Sequence
from importlib import resources
from typing import Any

import matplotlib
import pandas as pd
import tomli_w
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.inference.checks.predictive_checks import Finding
from hivmodels.inference.result import Result
from hivmodels.report import html, maps, tables
from hivmodels.report.briefing import Areas, Briefing, Exhibit
from hivmodels.report.cautions import cautions
from hivmodels.report.check_plots import plot_finding
from hivmodels.report.csv_files import as_csv
from hivmodels.report.explorer import explorer_data
from hivmodels.report.finding import Advice, methods_paragraph, quoted_row
from hivmodels.report.options import report_options

_MOST_ROWS, _FEW_YEARS = 45, 3
# Of a longer ranking, the page shows only so many.
_HIGHEST = 20


def render(
    result: Result,
    briefing: Briefing,
    advice: Advice | None,
    figures: Sequence[Figure],
    checks: Sequence[Finding],
    priors: Finding,
) -> str:
    """The first of `figures` goes with the finding."""
    quoted, options, areas = quoted_row(result, advice), report_options(result), briefing.areas
    # A source's fit is shown unless it is a mere few points; its other checks only when they fail.
    pictured = [check for check in checks if (check.name == "fit" and len(check.table) > 3) or not check.passed]
    script = resources.files("hivmodels.report").joinpath("templates/explorer.js").read_text(encoding="utf-8")
    years = [options.baseline_year, options.target_year, *filter(None, [options.year])]
    return html.render(
        "report",
        result=result,
        about=result.about,
        briefing=briefing,
        advice=advice,
        cautions=cautions(result, quoted, checks, priors),
        pictures=[_picture(figure) for figure in figures],
        leading=[_exhibit(own) for own in filter(None, [briefing.people, *briefing.progress.exhibits])],
        by_area=areas and [_exhibit(own) for own in filter(None, [areas.priority, areas.ranking])],
        maps=_maps(result, areas) if areas and "boundaries" in result.inputs else [[], []],
        own_tables=[_shown("table", caption, rows, rows) for caption, rows in briefing.own_tables.items()],
        main_table=_main_table(result, quoted, advice, areas is not None),
        other_table=_other_table(result, briefing),
        explorer=explorer_data(result, quoted, years),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        methods=methods_paragraph(result),
        checks=checks,
        check_pictures=[_picture(plot_finding(check), f"{tables.words(check.words)}. ") for check in pictured],
        priors=priors,
        spec=tomli_w.dumps(result.spec),
    )


def _shown(name: str, caption: str, rows: pd.DataFrame, numbers: pd.DataFrame, note: str = "") -> dict[str, Any]:
    return {"name": name, "caption": caption, "rows": rows, "csv": _download(numbers), "note": note}


def _exhibit(exhibit: Exhibit) -> dict[str, Any]:
    rows, note = exhibit.as_text(), ""
    if len(rows) > _MOST_ROWS:
        rows, note = rows.head(_HIGHEST), f"These are the first {_HIGHEST} of {len(rows):,}; the download has them all."
    return _shown(exhibit.name.lower().replace(" ", "_"), exhibit.caption, rows, exhibit.as_numbers(), note)


def _maps(result: Result, areas: Areas) -> list[list[dict[str, str | int]]]:
    """Those of the priority group, and those of everyone."""
    shapes = maps.shapes_at(result, SITE_LEVEL)
    group = [maps.plot_one(result, shapes, areas.group, own) for own in (None, (areas.threshold, areas.exceeds))]
    everyone = [maps.plot_one(result, shapes, rows) for rows in areas.mapped if not rows.equals(areas.group)]
    return [[_picture(figure) for figure in figures] for figures in (group, everyone)]


def _main_table(result: Result, quoted: pd.Series, advice: Advice | None, has_ranking: bool) -> dict[str, Any]:
    rows = tables.in_bands(result.marked_estimates, quoted.indicator)
    # The areas have tables of their own.
    shown = rows[rows.site == ALL_SITES] if has_ranking and quoted.site == ALL_SITES else rows
    if shown.groupby("site").year_start.nunique().max() > _FEW_YEARS:
        shown = shown[tables.same_ages(shown, quoted)]
    # With one method, the sexes stand side by side.
    shown = tables.cut_down(shown, _MOST_ROWS * (shown.sex.nunique() if shown.method.nunique() == 1 else 1))
    # A phone shows only the first columns. So the method to quote leads, and a lone date moves to the caption.
    ordered = shown.sort_values("method", key=lambda method: method != (advice and advice.method), kind="stable")
    table, caption = tables.readable(ordered, result.total_label), tables.caption(result, rows)
    if advice and (leading := tables.words(advice.method)) in table:
        table = table.sort_values(leading, key=lambda cells: cells == "", kind="stable")
    if "Year" in table and table.Year.nunique() == 1:
        subject, colon, rest = caption.partition(":")
        caption = f"{subject}, {table.pop('Year').iloc[0]}{colon}{rest}"
    table = table.drop(columns="Site") if "Site" in table and len(result.sites) == 1 else table
    headings = {"Age": result.about["age_axis"], "Site": result.site_word.capitalize()}
    table = table.rename(columns=headings | {tables.words(result.spec["model"]): "Modelled"})
    note = "This is part of the table; estimates.csv holds every row." * (len(shown) < len(rows))
    return _shown(quoted.indicator, caption, table, shown, note)


def _other_table(result: Result, briefing: Briefing) -> dict[str, Any] | None:
    """Each other indicator's most general estimate, so that a printed page has them too."""
    earlier = {result.about["headline"]}
    earlier |= {rows.indicator.iloc[0] for rows in briefing.people.columns.values()} if briefing.people else set()
    others = [own for name, own in tables.by_indicator(result.marked_estimates).items() if name not in earlier]
    # A curve in age, or a list of terms or sites, has no one row that stands for it.
    others = [own for own in others if (own.age_start != own.age_end).all()]
    others = [own for own in (own[own.term.isna()] if "term" in own else own for own in others) if len(own)]
    others = [own for own in others if own.site.nunique() == 1 or (own.site == ALL_SITES).any()]
    if not others:
        return None
    rows = pd.concat(tables.headline_rows(result.without_forecasts(own)).head(1) for own in others)
    table = {
        "Indicator": [tables.axis_label(row.indicator, row.unit) for row in rows.itertuples()],
        "Estimate": list(rows.apply(tables.with_interval, axis=1)),
    }
    keys = ["sex"] * bool((result.estimates.sex != BOTH_SEXES).any()) + ["age", "year"]
    groups = [tables.describe_group(row, keys).removeprefix("both sexes").strip() for _, row in rows.iterrows()]
    return _shown(
        "other_estimates", "Other estimates", pd.DataFrame(table | ({"For": groups} if any(groups) else {})), rows
    )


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
